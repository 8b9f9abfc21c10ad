: The persistent sodium current of Hay et al. 2011
NEURON {
    SUFFIX db_nap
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
    TABLE minf, mtau, hinf, htau FROM -150 TO 100 WITH 12500
    minf = 1/(1 + exp(-(v + 52.6)/4.6))
    mtau = 6/(q*(0.182*linoid(v + 38, 6) + 0.124*linoid(-(v + 38), 6)))
    hinf = 1/(1 + exp((v + 48.8)/10))
    htau = 1/(q*(2.88e-6*linoid(-(v + 17), 4.63) + 6.94e-6*linoid(v + 64.4, 2.63)))
}

INCLUDE "linoid.inc"
