: The hyperpolarisation-activated cation current of Hay et al. 2011
NEURON {
    SUFFIX db_h
    NONSPECIFIC_CURRENT i
    RANGE gbar, minf, mrate
}
PARAMETER { gbar = 0 (S/cm2) }
CONSTANT { eh = -45 (mV) }
ASSIGNED { v (mV) i (mA/cm2) g (S/cm2) minf mrate (/ms) }
STATE { m }

INITIAL {
    rates(v)
    m = minf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    CONDUCTANCE g
    g = gbar*m
    i = g*(v - eh)
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m)*mrate
}

PROCEDURE rates(v (mV)) {
    LOCAL a
    TABLE minf, mrate FROM -150 TO 100 WITH 12500
    a = 0.00643*linoid(-(v + 154.9), 11.9)
    mrate = a + 0.193*exp(v/33.1)
    minf = a/mrate
}

INCLUDE "linoid.inc"
