: Ongoing excitation and inhibition over the membrane, set from outside
NEURON {
    SUFFIX db_background
    NONSPECIFIC_CURRENT i
    RANGE ge, gi, ee, ei
}
PARAMETER { ge = 0 (S/cm2)  gi = 0 (S/cm2)  ee = 0 (mV)  ei = -85 (mV) }
ASSIGNED { v (mV)  i (mA/cm2)  g (S/cm2) }

BREAKPOINT {
    CONDUCTANCE g
    g = ge + gi
    i = ge*(v - ee) + gi*(v - ei)
}
