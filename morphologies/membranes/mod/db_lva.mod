: The low-voltage-activated calcium current of Hay et al. 2011
NEURON {
    SUFFIX db_lva
    USEION ca READ eca WRITE ica
    RANGE gbar, minf, mtau, hinf, htau
}
PARAMETER { gbar = 0 (S/cm2) }
CONSTANT { q = 2.952882641412121 } : 2.3^1.3, from 21 to 34 degrees
ASSIGNED { v (mV) eca (mV) ica (mA/cm2) minf mtau (ms) hinf htau (ms) }
STATE { m h }

INITIAL {
    rates(v)
    m = minf
    h = hinf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ica = gbar*m*m*h*(v - eca)
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m)/mtau
    h' = (hinf - h)/htau
}

PROCEDURE rates(v (mV)) {
    LOCAL u
    TABLE minf, mtau, hinf, htau FROM -150 TO 100 WITH 12500
    u = v + 10
    minf = 1/(1 + exp(-(u + 30)/6))
    mtau = (5 + 20/(1 + exp((u + 25)/5)))/q
    hinf = 1/(1 + exp((u + 80)/6.4))
    htau = (20 + 50/(1 + exp((u + 40)/7)))/q
}
