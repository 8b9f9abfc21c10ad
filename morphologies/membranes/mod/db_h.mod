: The hyperpolarisation-activated cation current of Hay et al. 2011
NEURON {
    SUFFIX db_h
    NONSPECIFIC_CURRENT i
    RANGE gbar, minf, mtau
}
PARAMETER { gbar = 0 (S/cm2) eh = -45 (mV) }
ASSIGNED { v (mV) i (mA/cm2) minf mtau (ms) }
STATE { m }

INITIAL {
    rates(v)
    m = minf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = gbar*m*(v - eh)
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m)/mtau
}

PROCEDURE rates(v (mV)) {
    LOCAL a, b
    TABLE minf, mtau FROM -150 TO 100 WITH 12500
    a = 0.00643*linoid(-(v + 154.9), 11.9)
    b = 0.193*exp(v/33.1)
    minf = a/(a + b)
    mtau = 1/(a + b)
}

INCLUDE "linoid.inc"
