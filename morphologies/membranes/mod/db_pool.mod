: The calcium pool of Hay et al. 2011: a shell under the membrane, with first-order removal
NEURON {
    SUFFIX db_pool
    USEION ca READ ica WRITE cai
    RANGE gamma, decay
}
PARAMETER { gamma = 0.0005 decay = 100 (ms) }
CONSTANT { faraday = 96485.33212 (coulomb) shell = 0.1 (um) baseline = 1e-4 (mM) }
ASSIGNED { ica (mA/cm2) }
STATE { cai (mM) <1e-3> }

BREAKPOINT { SOLVE pool METHOD cnexp }

DERIVATIVE pool {
    cai' = -1e4*gamma*ica/(2*faraday*shell) - (cai - baseline)/decay
}
