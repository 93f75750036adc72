: Persistent sodium current.
: Kinetics of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_Nap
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

FUNCTION m_inf(v) {
    m_inf = logistic((v + 52.6) / 4.6)
}

FUNCTION m_tau(v) {
    m_tau = 6 / (0.182 * linoid(v + 38, 6) + 0.124 * linoid(-v - 38, 6)) / warming()
}

FUNCTION h_inf(v) {
    h_inf = logistic(-(v + 48.8) / 10)
}

FUNCTION h_tau(v) {
    h_tau = 1 / (2.88e-6 * linoid(-v - 17, 4.63) + 6.94e-6 * linoid(v + 64.4, 2.63)) / warming()
}

INCLUDE "shapes.inc"
INCLUDE "warming.inc"
