: Persistent potassium current. The constants include a shift of 10 mV.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_KP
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
    ik = gbar * m * m * h * (v - ek)
}

DERIVATIVE gates {
    m' = (m_inf(v) - m) / m_tau(v)
    h' = (h_inf(v) - h) / h_tau(v)
}

FUNCTION m_inf(v) {
    m_inf = logistic((v + 11) / 12)
}

FUNCTION m_tau(v) {
    if (v < -60) {
        m_tau = (1.25 + 175.03 * exp(0.026 * (v + 10))) / warming()
    } else {
        m_tau = (1.25 + 13 * exp(-0.026 * (v + 10))) / warming()
    }
}

FUNCTION h_inf(v) {
    h_inf = logistic(-(v + 64) / 11)
}

FUNCTION h_tau(v) {
    h_tau = (360 + (1010 + 24 * (v + 65)) * bell((v + 85) / 48)) / warming()
}

INCLUDE "shapes.inc"
INCLUDE "warming.inc"
