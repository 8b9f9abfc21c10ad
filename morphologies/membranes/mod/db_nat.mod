: The transient sodium current of Hay et al. 2011
NEURON {
    SUFFIX db_nat
    USEION na READ ena WRITE ina
    RANGE gbar, minf, mtau, hinf, htau
}
PARAMETER { gbar = 0 (S/cm2) }
CONSTANT { q = 2.952882641412121 } : 2.3^1.3, from 21 to 34 degrees
ASSIGNED { v (mV) ena (mV) ina (mA/cm2) minf mtau (ms) hinf htau (ms) }
STATE { m h }

INITIAL {
    rates(v)
    m = minf
    h = hinf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gbar*m*m*m*h*(v - ena)
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m)/mtau
    h' = (hinf - h)/htau
}

PROCEDURE rates(v (mV)) {
    LOCAL a, b
    TABLE minf, mtau, hinf, htau FROM -150 TO 100 WITH 12500
    a = 0.182*linoid(v + 38, 6)
    b = 0.124*linoid(-(v + 38), 6)
    minf = a/(a + b)
    mtau = 1/(q*(a + b))
    a = 0.015*linoid(-(v + 66), 6)
    b = 0.015*linoid(v + 66, 6)
    hinf = a/(a + b)
    htau = 1/(q*(a + b))
}

INCLUDE "linoid.inc"
