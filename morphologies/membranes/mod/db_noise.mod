: A current into every segment, set from outside
NEURON {
    SUFFIX db_noise
    NONSPECIFIC_CURRENT i
    RANGE inward
}
PARAMETER { inward = 0 (mA/cm2) }
ASSIGNED { i (mA/cm2) }

BREAKPOINT { i = -inward }
