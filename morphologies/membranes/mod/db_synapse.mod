: Excitatory, inhibitory and NMDA conductances, set from outside. The magnesium block is that of
: Jahr and Stevens 1990, at 1 mM. A site lies on a section's end, where a membrane current could not
: return if the model has the extracellular mechanism, so the current counts as an electrode's.
NEURON {
    POINT_PROCESS DbSynapse
    ELECTRODE_CURRENT i
    RANGE ge, gi, gn, ee, ei, en, nmda_ratio, origin, is_current, at
}
PARAMETER {
    ge = 0 (uS)  gi = 0 (uS)  gn = 0 (uS)  ee = 0 (mV)  ei = -85 (mV)  en = 0 (mV)  nmda_ratio = 0  origin = 0 (mV)
    is_current = 0  at = 0 (mV)  : A current synapse passes what it would at this potential, whatever the real one is.
}
ASSIGNED { v (mV) i (nA) }

BREAKPOINT {
    LOCAL u
    u = v
    if (is_current) {
        u = at
    }
    i = ge*(ee - u) + gi*(ei - u)
    if (nmda_ratio > 0) {
        i = i + nmda_ratio*gn*(en - u)/(1 + exp(-0.062*(u - origin))/3.57)
    }
}
