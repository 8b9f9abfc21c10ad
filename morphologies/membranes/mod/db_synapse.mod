: Excitatory, inhibitory and NMDA conductances, set from outside. The magnesium block is that of
: Jahr and Stevens 1990, at 1 mM. A site lies on a section's end, where a membrane current could not
: return if the model has the extracellular mechanism, so the current counts as an electrode's.
NEURON {
    POINT_PROCESS DbSynapse
    ELECTRODE_CURRENT i
    RANGE ge, gi, gn, ee, ei, nmda_ratio, origin
}
PARAMETER { ge = 0 (uS) gi = 0 (uS) gn = 0 (uS) ee = 0 (mV) ei = -85 (mV) nmda_ratio = 0 origin = 0 (mV) }
ASSIGNED { v (mV) i (nA) }

BREAKPOINT {
    i = ge*(ee - v) + gi*(ei - v)
    if (nmda_ratio > 0) {
        i = i + nmda_ratio*gn*(ee - v)/(1 + exp(-0.062*(v - origin))/3.57)
    }
}
