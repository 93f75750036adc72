: Hyperpolarisation-activated cation current.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_Ih
    NONSPECIFIC_CURRENT i
    RANGE gbar, erev
}

PARAMETER {
    gbar = 0 (S/cm2)
    erev = -45 (mV)
}

ASSIGNED {
    v (mV)
    i (mA/cm2)
}

STATE { m }

INITIAL {
    m = m_inf(v)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gbar * m * (v - erev)
}

DERIVATIVE gates {
    m' = (m_inf(v) - m) / m_tau(v)
}

FUNCTION m_alpha(v) {
    m_alpha = 0.00643 * linoid(-v - 154.9, 11.9)
}

FUNCTION m_beta(v) {
    m_beta = 0.193 * capped_exp(v / 33.1)
}

FUNCTION m_inf(v) {
    m_inf = m_alpha(v) / (m_alpha(v) + m_beta(v))
}

FUNCTION m_tau(v) {
    m_tau = 1 / (m_alpha(v) + m_beta(v))
}

INCLUDE "shapes.inc"
