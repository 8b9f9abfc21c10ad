: The calcium-activated potassium current (SK) of Hay et al. 2011
NEURON {
    SUFFIX db_sk
    USEION k READ ek WRITE ik
    USEION ca READ cai
    RANGE gbar, minf, mtau
}
PARAMETER { gbar = 0 (S/cm2) }
ASSIGNED { v (mV) ek (mV) ik (mA/cm2) cai (mM) minf mtau (ms) }
STATE { m }

INITIAL {
    rates()
    m = minf
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ik = gbar*m*(v - ek)
}

DERIVATIVE gates {
    rates()
    m' = (minf - m)/mtau
}

PROCEDURE rates() {
    : A variable-step solver may try a concentration at or below zero.
    if (cai > 1e-9) {
        minf = 1/(1 + (0.00043/cai)^4.8)
    } else {
        minf = 0
    }
    mtau = 1
}
