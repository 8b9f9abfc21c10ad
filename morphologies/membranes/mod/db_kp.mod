: The persistent potassium current of Hay et al. 2011
NEURON {
    SUFFIX db_kp
    USEION k READ ek WRITE ik
    RANGE gbar, minf, mtau, hinf, htau
}
PARAMETER { gbar = 0 (S/cm2) }
CONSTANT { q = 2.952882641412121 } : 2.3^1.3, from 21 to 34 degrees
ASSIGNED { v (mV) ek (mV) ik (mA/cm2) minf mtau (ms) hinf htau (ms) }
STATE { m h }

INITIAL {
    rates(v)
    m = minf
    h = hinf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = gbar*m*m*h*(v - ek)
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
    minf = 1/(1 + exp(-(u + 1)/12))
    if (u < -50) {
        mtau = (1.25 + 175.03*exp(0.026*u))/q
    } else {
        mtau = (1.25 + 13*exp(-0.026*u))/q
    }
    hinf = 1/(1 + exp((u + 54)/11))
    htau = (360 + (1010 + 24*(u + 55))*exp(-((u + 75)/48)^2))/q
}
