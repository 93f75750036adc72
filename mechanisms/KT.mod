: Transient potassium current. The constants include a shift of 10 mV.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_KT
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

STATE { m h }

INITIAL {
    m = m_inf(v)
    h = h_inf(v)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = gbar * m * m * m * m * h * (v - ek)
}

DERIVATIVE gates {
    m' = (m_inf(v) - m) / m_tau(v)
    h' = (h_inf(v) - h) / h_tau(v)
}

FUNCTION m_inf(v) {
    m_inf = logistic((v + 10) / 19)
}

FUNCTION m_tau(v) {
    m_tau = (0.34 + 0.92 * bell((v + 81) / 59)) / warming()
}

FUNCTION h_inf(v) {
    h_inf = logistic(-(v + 76) / 10)
}

FUNCTION h_tau(v) {
    h_tau = (8 + 49 * bell((v + 83) / 23)) / warming()
}

INCLUDE "shapes.inc"
INCLUDE "warming.inc"
