: Low-voltage-activated calcium current. The constants include a shift of 10 mV.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_CaLVA
    USEION ca READ eca WRITE ica
    RANGE gbar
}

PARAMETER {
    gbar = 0 (S/cm2)
}

ASSIGNED {
    v (mV)
    celsius (degC)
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

FUNCTION m_inf(v) {
    m_inf = logistic((v + 40) / 6)
}

FUNCTION m_tau(v) {
    m_tau = (5 + 20 * logistic(-(v + 35) / 5)) / warming()
}

FUNCTION h_inf(v) {
    h_inf = logistic(-(v + 90) / 6.4)
}

FUNCTION h_tau(v) {
    h_tau = (20 + 50 * logistic(-(v + 50) / 7)) / warming()
}

INCLUDE "shapes.inc"
INCLUDE "warming.inc"
