: Fast, non-inactivating potassium current.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_Kv3
    USEION k READ ek WRITE ik
    RANGE gbar
}

PARAMETER {
    gbar = 0 (S/cm2)
}

ASSIGNED {
    v (mV)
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

FUNCTION m_inf(v) {
    m_inf = logistic((v - 18.7) / 9.7)
}

FUNCTION m_tau(v) {
    m_tau = 4 * logistic((v + 46.56) / 44.14)
}

INCLUDE "shapes.inc"
