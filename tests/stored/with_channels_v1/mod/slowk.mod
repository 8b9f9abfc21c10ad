
NEURON { SUFFIX slowk USEION k READ ek WRITE ik RANGE gbar, shape GLOBAL tau }
PARAMETER { gbar = 0 (S/cm2) tau = 1 (ms) shape[2] }
ASSIGNED { v ek ik }
STATE { w }
INITIAL { w = 1/(1 + exp(-(v - shape[0])/shape[1])) }
BREAKPOINT { SOLVE move METHOD cnexp  ik = gbar*w*(v - ek) }
DERIVATIVE move { w' = (1/(1 + exp(-(v - shape[0])/shape[1])) - w)/tau }
: This copy was written by dendrobayes, format_version 1
