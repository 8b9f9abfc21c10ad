"""The estimation task: its stimuli, its controls, and weights for steady cues and for spikes."""
