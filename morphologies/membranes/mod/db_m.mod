: The muscarinic potassium current of Hay et al. 2011
NEURON {
    SUFFIX db_m
    USEION k READ ek WRITE ik
    RANGE gbar, minf, mtau
}
PARAMETER { gbar = 0 (S/cm2) }
CONSTANT { q = 2.952882641412121 } : 2.3^1.3, from 21 to 34 degrees
ASSIGNED { v (mV) ek (mV) ik (mA/cm2) minf mtau (ms) }
STATE { m }

INITIAL {
    rates(v)
    m = minf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = gbar*m*(v - ek)
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m)/mtau
}

PROCEDURE rates(v (mV)) {
    LOCAL a, b
    TABLE minf, mtau FROM -150 TO 100 WITH 12500
    a = 0.0033*exp(0.1*(v + 35))
    b = 0.0033*exp(-0.1*(v + 35))
    minf = a/(a + b)
    mtau = 1/(q*(a + b))
}
