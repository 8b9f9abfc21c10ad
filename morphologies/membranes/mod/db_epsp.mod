: An inward current with the shape of a synapse's: the difference of two exponentials, scaled to its peak
NEURON {
    POINT_PROCESS DbEpsp
    NONSPECIFIC_CURRENT i
    RANGE peak, onset
}
PARAMETER { peak = 0 (nA)  onset = 0 (ms) }
CONSTANT { rise = 0.5 (ms)  decay = 5 (ms) }
ASSIGNED { i (nA) }

BREAKPOINT {
    i = 0
    if (peak != 0 && t > onset) {
        i = -peak*shape(t - onset)/shape(log(decay/rise)*rise*decay/(decay - rise))
    }
}

FUNCTION shape(since (ms)) {
    shape = exp(-since/decay) - exp(-since/rise)
}
