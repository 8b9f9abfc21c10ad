: The channels of Hay et al. 2011 that only the soma has.
:   nap  persistent sodium    kt  transient potassium    kp  persistent potassium
NEURON {
    SUFFIX db_soma
    NONSPECIFIC_CURRENT i
    RANGE gnap, gkt, gkp
    RANGE nap_minf, nap_mtau, nap_hinf, nap_htau, kt_minf, kt_mtau, kt_hinf, kt_htau, kp_minf, kp_mtau, kp_hinf, kp_htau
}
PARAMETER { gnap = 0 (S/cm2)  gkt = 0 (S/cm2)  gkp = 0 (S/cm2) }
CONSTANT {
    ena = 50 (mV)  ek = -85 (mV)
    q = 2.952882641412121  : 2.3^1.3, from 21 to 34 degrees
}
ASSIGNED {
    v (mV)  i (mA/cm2)  g (S/cm2)
    nap_minf  nap_mtau (ms)  nap_hinf  nap_htau (ms)
    kt_minf  kt_mtau (ms)  kt_hinf  kt_htau (ms)
    kp_minf  kp_mtau (ms)  kp_hinf  kp_htau (ms)
}
STATE { nap_m  nap_h  kt_m  kt_h  kp_m  kp_h }

INITIAL {
    rates(v)
    nap_m = nap_minf
    nap_h = nap_hinf
    kt_m = kt_minf
    kt_h = kt_hinf
    kp_m = kp_minf
    kp_h = kp_hinf
}

BREAKPOINT {
    LOCAL gna, gk
    SOLVE gates METHOD cnexp
    CONDUCTANCE g
    gna = gnap*nap_m*nap_m*nap_m*nap_h
    gk = gkt*kt_m*kt_m*kt_m*kt_m*kt_h + gkp*kp_m*kp_m*kp_h
    g = gna + gk
    i = gna*(v - ena) + gk*(v - ek)
}

DERIVATIVE gates {
    rates(v)
    nap_m' = (nap_minf - nap_m)/nap_mtau
    nap_h' = (nap_hinf - nap_h)/nap_htau
    kt_m' = (kt_minf - kt_m)/kt_mtau
    kt_h' = (kt_hinf - kt_h)/kt_htau
    kp_m' = (kp_minf - kp_m)/kp_mtau
    kp_h' = (kp_hinf - kp_h)/kp_htau
}

PROCEDURE rates(v (mV)) {
    LOCAL u
    TABLE nap_minf, nap_mtau, nap_hinf, nap_htau, kt_minf, kt_mtau, kt_hinf, kt_htau, kp_minf, kp_mtau, kp_hinf, kp_htau FROM -150 TO 100 WITH 12500
    nap_minf = 1/(1 + exp(-(v + 52.6)/4.6))
    nap_mtau = 6/(q*(0.182*linoid(v + 38, 6) + 0.124*linoid(-(v + 38), 6)))
    nap_hinf = 1/(1 + exp((v + 48.8)/10))
    nap_htau = 1/(q*(2.88e-6*linoid(-(v + 17), 4.63) + 6.94e-6*linoid(v + 64.4, 2.63)))

    u = v + 10
    kt_minf = 1/(1 + exp(-u/19))
    kt_mtau = (0.34 + 0.92*exp(-((u + 71)/59)^2))/q
    kt_hinf = 1/(1 + exp((u + 66)/10))
    kt_htau = (8 + 49*exp(-((u + 73)/23)^2))/q

    kp_minf = 1/(1 + exp(-(u + 1)/12))
    if (u < -50) {
        kp_mtau = (1.25 + 175.03*exp(0.026*u))/q
    } else {
        kp_mtau = (1.25 + 13*exp(-0.026*u))/q
    }
    kp_hinf = 1/(1 + exp((u + 54)/11))
    kp_htau = (360 + (1010 + 24*(u + 55))*exp(-((u + 75)/48)^2))/q
}

INCLUDE "linoid.inc"
