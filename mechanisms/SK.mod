: Small-conductance, calcium-activated potassium current.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_SK
    USEION k READ ek WRITE ik
    USEION ca READ cai
    RANGE gbar
}

PARAMETER {
    gbar = 0 (S/cm2)
}

ASSIGNED {
    v (mV)
    cai (mM)
    ek (mV)
    ik (mA/cm2)
}

STATE { m }

INITIAL {
    m = m_inf(cai)
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = gbar * m * (v - ek)
}

DERIVATIVE gates {
    m' = (m_inf(cai) - m) / m_tau(cai)
}

FUNCTION m_inf(c) {
    if (c > 1e-9) {
        m_inf = 1 / (1 + (0.00043 / c) ^ 4.8)
    } else {
        m_inf = 0
    }
}

FUNCTION m_tau(c) {
    m_tau = 1
}
