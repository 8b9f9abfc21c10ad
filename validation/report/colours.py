"""What each colour means, in every figure and page. Verdicts and layouts have none: they have signs and marks."""

FULL = "#d55e00"  # with the voltage-gated channels
FROZEN = "#0072b2"
REDUCED = "#e69f00"
REFINED = "#8c510a"
CONTROL = "#cc79a7"  # without conductances
THEORY = "#8c8c8c"
IDEAL = "#333333"
REACHES_THE_SOMA = "#1b8a4a"
# For what has no colour of its own: the cues, and the conditions or groups of a page that shows no cue.
SERIES = ("#332288", "#999933", "#882255", "#44aa99", "#000000", "#b8a6e0", "#707070", "#d9c36c")

COLOURS = {
    **{"theory": THEORY, "reduced": REDUCED, "refined": REFINED, "passive": FROZEN, "active": FULL},
    **{"reduced-active": "#5c3a00", "current-based": CONTROL, "map": IDEAL, "average": "#bbbbbb"},
    **{"frozen": FROZEN, "tangent": "#56b4e9", "channels": FULL, "passed": REACHES_THE_SOMA},
    **{"points": FROZEN, "subtrees": FROZEN},  # as the bars of a quick run name their colour
    **{"visual": SERIES[0], "tactile": SERIES[1], "both": SERIES[2]},
}
KEY = {
    "with the voltage-gated channels": FULL,
    "with those channels frozen": FROZEN,
    "the reduced model": REDUCED,
    "the theory": THEORY,
    "controls without conductances": CONTROL,
    "what reaches the soma": REACHES_THE_SOMA,
    "the visual cue": COLOURS["visual"],
    "the tactile cue": COLOURS["tactile"],
}
