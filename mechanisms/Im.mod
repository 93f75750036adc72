: Muscarinic potassium current.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_Im
    USEION k READ ek WRITE ik
    RANGE gbar
}

PARAMETER {
    gbar = 0 (S/cm2)
}

ASSIGNED {
    v (mV)
    celsius (degC)
    ek (mV)
    ik (mA/cm2)
}

STATE { m }

INITIAL {
    m = m_inf(v)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = gbar * m * (v - ek)
}

DERIVATIVE gates {
    m' = (m_inf(v) - m) / m_tau(v)
}

FUNCTION m_alpha(v) {
    m_alpha = 0.0033 * capped_exp(0.1 * (v + 35))
}

FUNCTION m_beta(v) {
    m_beta = 0.0033 * capped_exp(-0.1 * (v + 35))
}

FUNCTION m_inf(v) {
    m_inf = m_alpha(v) / (m_alpha(v) + m_beta(v))
}

FUNCTION m_tau(v) {
    m_tau = 1 / (m_alpha(v) + m_beta(v)) / warming()
}

INCLUDE "shapes.inc"
INCLUDE "warming.inc"
