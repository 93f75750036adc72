: Free calcium in a thin shell under the membrane.
: Model of Hay et al. 2011, PLoS Comput Biol 7:e1002107.

NEURON {
    THREADSAFE
    SUFFIX sea_calcium
    USEION ca READ ica WRITE cai
    RANGE gamma, tau, floor_level, influx
}

UNITS {
    FARADAY = (faraday) (coulomb)
}

PARAMETER {
    gamma = 0.05 : the share of the calcium that is not buffered
    tau = 80 (ms)
    floor_level = 1e-4 (mM)
    depth = 0.1 (um)
}

ASSIGNED {
    ica (mA/cm2)
    influx : mM/ms for each mA/cm2 of inward current
}

STATE { cai (mM) }

INITIAL {
    influx = 1e4 * gamma / (2 * FARADAY * depth)
    cai = floor_level
}

BREAKPOINT {
    SOLVE pool METHOD cnexp
}

DERIVATIVE pool {
    cai' = -influx * ica - (cai - floor_level) / tau
}
