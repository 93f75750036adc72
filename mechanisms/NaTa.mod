: Transient sodium current of the axon.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_NaTa
    USEION na READ ena WRITE ina
    RANGE gbar
}

PARAMETER {
    gbar = 0 (S/cm2)
}

ASSIGNED {
    v (mV)
    celsius (degC)
    ena (mV)
    ina (mA/cm2)
}

STATE { m h }

INITIAL {
    m = m_inf(v)
    h = h_inf(v)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gbar * m * m * m * h * (v - ena)
}

DERIVATIVE gates {
    m' = (m_inf(v) - m) / m_tau(v)
    h' = (h_inf(v) - h) / h_tau(v)
}

FUNCTION m_alpha(v) {
    m_alpha = 0.182 * linoid(v + 38, 6)
}

FUNCTION m_beta(v) {
    m_beta = 0.124 * linoid(-v - 38, 6)
}

FUNCTION m_inf(v) {
    m_inf = m_alpha(v) / (m_alpha(v) + m_beta(v))
}

FUNCTION m_tau(v) {
    m_tau = 1 / (m_alpha(v) + m_beta(v)) / warming()
}

FUNCTION h_alpha(v) {
    h_alpha = 0.015 * linoid(-v - 66, 6)
}

FUNCTION h_beta(v) {
    h_beta = 0.015 * linoid(v + 66, 6)
}

FUNCTION h_inf(v) {
    h_inf = h_alpha(v) / (h_alpha(v) + h_beta(v))
}

FUNCTION h_tau(v) {
    h_tau = 1 / (h_alpha(v) + h_beta(v)) / warming()
}

INCLUDE "shapes.inc"
INCLUDE "warming.inc"
