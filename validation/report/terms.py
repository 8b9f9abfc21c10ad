"""The terms that explain themselves on a page. docs/glossary.md has each at more length."""

import re

from markupsafe import Markup, escape

TERMS = {
    "apical": "The long dendrite that rises from a pyramidal cell's soma, with its side branches and its tuft.",
    "audit": "NEURON reruns a sample of what a faster method computed, and has to agree.",
    "bias": "A steady current at the soma, which makes the cell fire.",
    "by construction": "True for mathematical reasons, so that it tests our software and not the theory.",
    "ceiling": "The most conductance that one synapse can add at the soma, over the cell's resting conductance.",
    "channel prior": "Our extension of the theory. Its prior includes the currents of the voltage-gated channels.",
    "compiled engine": "Our own simulator for many trials at once, which NEURON checks.",
    "conductance": "How easily current flows through the membrane. In the theory, more of it means more reliability.",
    "control": "A model to compare with, fitted to the same task. It lacks what the theory says is needed.",
    "coverage": "The share of the cell's 95 % intervals that hold the true stimulus.",
    "cue": "One of two noisy sources of evidence about the stimulus, called visual and tactile.",
    "current-based": "With synapses that inject a current and leave the conductance as it is.",
    "direct solve": "A steady state that is computed from current–voltage curves, without simulating the way there.",
    "divergence": "How far a distribution is from the posterior (Kullback–Leibler), in nats. 0 is no difference.",
    "efficiency": "The smallest possible mean squared error, divided by the cell's. 1 is ideal.",
    "followed range": "How many times the prior's precision the soma's conductance can keep up with.",
    "frozen": "With every voltage-gated channel held as it is at rest.",
    "ideal observer": "The estimator with the smallest possible error in this task.",
    "level": "One of the descriptions of the cell that get the same input, from the theory to the full cell.",
    "likelihood": "The paper's goal for learning: the right estimate, and also the right certainty.",
    "load": "The synapses' mean conductance, as a multiple of the cell's resting conductance.",
    "point site": "One place on a dendrite that takes an excitatory and an inhibitory synapse.",
    "pool": "To average the dendrites' reversal potentials, each weighted by its conductance.",
    "posterior": "The best belief about the stimulus, given the prior and the cues.",
    "precision": "One over the variance, which says how sure an estimate is. In the theory it is the conductance.",
    "precision slope": "1 if the conductance rises in proportion to the ideal certainty, and 0 if it ignores that.",
    "prior": "What the cell expects before any cue arrives.",
    "reliability passed": "How much weight a sure prior takes from the cues, over what it ideally would.",
    "saturate": "A synapse can at most hold its own branch at its reversal potential. Beyond that it adds nothing.",
    "subunits": "A current-based model with dendrites. Each dendrite adds up one cue, and has a sigmoid.",
    "tuft": "The branches at the far end of the apical dendrite.",
    "whole subtrees": "Synapses are spread evenly over each basal dendrite and all of its branches.",
}
_ANY = "|".join(map(re.escape, sorted(TERMS, key=len, reverse=True)))
_MARKED = re.compile(
    rf"(?P<flag>(?<![\w-])--[a-z][\w-]*(?: (?:\d+|subtrees|branches|inf)\b)?)|\b(?P<term>{_ANY})s?\b", re.I
)


def explained(text: str) -> Markup:
    """As HTML. Each term carries its meaning where it first stands, and flags are code."""
    seen: set[str] = set()
    parts = []
    done = 0
    for found in _MARKED.finditer(text):
        term = (found["term"] or "").lower()
        if found["flag"]:
            marked = Markup('<code class="flag">{}</code>').format(found[0])
        elif term in TERMS.keys() - seen:
            marked = Markup('<span class="term" tabindex="0" data-meaning="{}">{}</span>').format(TERMS[term], found[0])
            seen.add(term)
        else:
            continue
        parts += [escape(text[done : found.start()]), marked]
        done = found.end()
    return Markup("").join([*parts, text[done:]])
