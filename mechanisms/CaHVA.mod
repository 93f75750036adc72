: High-voltage-activated calcium current.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_CaHVA
    USEION ca READ eca WRITE ica
    RANGE gbar
}

PARAMETER {
    gbar = 0 (S/cm2)
}

ASSIGNED {
    v (mV)
    eca (mV)
    ica (mA/cm2)
}

STATE { m h }

INITIAL {
    m = m_inf(v)
    h = h_inf(v)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ica = gbar * m * m * h * (v - eca)
}

DERIVATIVE gates {
    m' = (m_inf(v) - m) / m_tau(v)
    h' = (h_inf(v) - h) / h_tau(v)
}

FUNCTION m_alpha(v) {
    m_alpha = 0.055 * linoid(v + 27, 3.8)
}

FUNCTION m_beta(v) {
    m_beta = 0.94 * capped_exp(-(v + 75) / 17)
}

FUNCTION m_inf(v) {
    m_inf = m_alpha(v) / (m_alpha(v) + m_beta(v))
}

FUNCTION m_tau(v) {
    m_tau = 1 / (m_alpha(v) + m_beta(v))
}

FUNCTION h_alpha(v) {
    h_alpha = 0.000457 * capped_exp(-(v + 13) / 50)
}

FUNCTION h_beta(v) {
    h_beta = 0.0065 * logistic((v + 15) / 28)
}

FUNCTION h_inf(v) {
    h_inf = h_alpha(v) / (h_alpha(v) + h_beta(v))
}

FUNCTION h_tau(v) {
    h_tau = 1 / (h_alpha(v) + h_beta(v))
}

INCLUDE "shapes.inc"
