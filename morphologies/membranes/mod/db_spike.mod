: The channels of Hay et al. 2011 that the soma and the apical tree share, with the calcium pool.
: NEURON spends more on visiting a mechanism and its ions than on a gate, so they are one mechanism, with no ions.
:   nat   transient sodium         hva  high-voltage-activated calcium    sk  calcium-activated potassium
:   kv31  Kv3.1 potassium          lva  low-voltage-activated calcium     m   muscarinic potassium
NEURON {
    SUFFIX db_spike
    NONSPECIFIC_CURRENT i
    RANGE gnat, gkv31, gm, gsk, ghva, glva, gamma, decay
    RANGE nat_minf, nat_mrate, nat_hinf, nat_hrate, kv31_minf, kv31_mrate, m_minf, m_mrate
    RANGE hva_minf, hva_mrate, hva_hinf, hva_hrate, lva_minf, lva_mrate, lva_hinf, lva_hrate
}
PARAMETER {
    gnat = 0 (S/cm2)  gkv31 = 0 (S/cm2)  gm = 0 (S/cm2)  gsk = 0 (S/cm2)  ghva = 0 (S/cm2)  glva = 0 (S/cm2)
    gamma = 0.0005  decay = 100 (ms)
}
CONSTANT {
    ena = 50 (mV)  ek = -85 (mV)
    q = 2.952882641412121  : 2.3^1.3, from 21 to 34 degrees
    nernst = 12.04056890 (mV)  : RT/2F at 6.3 degrees, where the original leaves NEURON's temperature
    faraday = 96485.33212 (coulomb)  shell = 0.1 (um)
    outside = 2 (mM)  baseline = 1e-4 (mM)  start = 5e-5 (mM)
    sk_half = 8.444872529  : log(outside / 0.00043 mM)
}
ASSIGNED {
    v (mV)  i (mA/cm2)  g (S/cm2)  influx (mM/ms)  gradient
    nat_minf  nat_mrate (/ms)  nat_hinf  nat_hrate (/ms)  kv31_minf  kv31_mrate (/ms)  m_minf  m_mrate (/ms)
    hva_minf  hva_mrate (/ms)  hva_hinf  hva_hrate (/ms)  lva_minf  lva_mrate (/ms)  lva_hinf  lva_hrate (/ms)
}
STATE { nat_m  nat_h  kv31_m  m_m  hva_m  hva_h  lva_m  lva_h  sk_m  calcium (mM) <1e-3> }

INITIAL {
    rates(v)
    nat_m = nat_minf
    nat_h = nat_hinf
    kv31_m = kv31_minf
    m_m = m_minf
    hva_m = hva_minf
    hva_h = hva_hinf
    lva_m = lva_minf
    lva_h = lva_hinf
    calcium = start
    sk_m = sk_minf(log(outside/calcium))
}

BREAKPOINT {
    LOCAL gna, gk, gca, ica
    SOLVE gates METHOD cnexp
    CONDUCTANCE g
    : A variable-step solver may try a concentration at or below zero.
    gradient = log(outside/(fabs(calcium) + 1e-30))
    gna = gnat*nat_m*nat_m*nat_m*nat_h
    gk = gkv31*kv31_m + gm*m_m + gsk*sk_m
    gca = ghva*hva_m*hva_m*hva_h + glva*lva_m*lva_m*lva_h
    ica = gca*(v - nernst*gradient)
    influx = -gamma*ica*(1e4/(2*faraday*shell))
    g = gna + gk + gca
    i = gna*(v - ena) + gk*(v - ek) + ica
}

DERIVATIVE gates {
    LOCAL sk_goal
    rates(v)
    sk_goal = sk_minf(gradient)
    nat_m' = (nat_minf - nat_m)*nat_mrate
    nat_h' = (nat_hinf - nat_h)*nat_hrate
    kv31_m' = (kv31_minf - kv31_m)*kv31_mrate
    m_m' = (m_minf - m_m)*m_mrate
    hva_m' = (hva_minf - hva_m)*hva_mrate
    hva_h' = (hva_hinf - hva_h)*hva_hrate
    lva_m' = (lva_minf - lva_m)*lva_mrate
    lva_h' = (lva_hinf - lva_h)*lva_hrate
    sk_m' = sk_goal - sk_m
    calcium' = influx - (calcium - baseline)/decay
}

FUNCTION sk_minf(log_ratio) {
    sk_minf = 1/(1 + exp(4.8*(log_ratio - sk_half)))
}

PROCEDURE rates(v (mV)) {
    LOCAL a, b, u
    TABLE nat_minf, nat_mrate, nat_hinf, nat_hrate, kv31_minf, kv31_mrate, m_minf, m_mrate, hva_minf, hva_mrate, hva_hinf, hva_hrate, lva_minf, lva_mrate, lva_hinf, lva_hrate FROM -150 TO 100 WITH 12500
    a = 0.182*linoid(v + 38, 6)
    b = 0.124*linoid(-(v + 38), 6)
    nat_minf = a/(a + b)
    nat_mrate = q*(a + b)
    a = 0.015*linoid(-(v + 66), 6)
    b = 0.015*linoid(v + 66, 6)
    nat_hinf = a/(a + b)
    nat_hrate = q*(a + b)

    kv31_minf = 1/(1 + exp(-(v - 18.7)/9.7))
    kv31_mrate = (1 + exp(-(v + 46.56)/44.14))/4

    a = 0.0033*exp(0.1*(v + 35))
    b = 0.0033*exp(-0.1*(v + 35))
    m_minf = a/(a + b)
    m_mrate = q*(a + b)

    a = 0.055*linoid(v + 27, 3.8)
    b = 0.94*exp(-(v + 75)/17)
    hva_minf = a/(a + b)
    hva_mrate = a + b
    a = 0.000457*exp(-(v + 13)/50)
    b = 0.0065/(1 + exp(-(v + 15)/28))
    hva_hinf = a/(a + b)
    hva_hrate = a + b

    u = v + 10
    lva_minf = 1/(1 + exp(-(u + 30)/6))
    lva_mrate = q/(5 + 20/(1 + exp((u + 25)/5)))
    lva_hinf = 1/(1 + exp((u + 80)/6.4))
    lva_hrate = q/(20 + 50/(1 + exp((u + 40)/7)))
}

INCLUDE "linoid.inc"
