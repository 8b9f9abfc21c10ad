"""Copying a cell out of the caller's own NEURON. This runs in a fork of their process, so theirs stays as it was."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from neuron import h, nrn

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.simulator import uncopyable, variables
from morphologies.simulator.build import to_blueprint
from morphologies.simulator.interpreter import all_sections
from morphologies.simulator.model import complaints
from morphologies.simulator.model.finish import finish
from morphologies.simulator.model.script import Script, time_limit
from morphologies.simulator.session import Session, load_library
from morphologies.sources.model_source import ModelOptions
from morphologies.sources.replica import Replica


def _initialize(time_limit_s: float) -> None:
    with time_limit(time_limit_s):
        h.init()


def copy(cell: Any, name: str, model_options: ModelOptions, mod_files: Sequence[ModFile]) -> Replica:
    """`cell` is a section of it, or a function that builds it."""
    broken = {}
    if missing := [file for file in mod_files if file.name not in variables.loaded(False) | variables.loaded(True)]:
        broken = load_library(mechanisms.library(missing, retry=True))
    script = Script(bool(mod_files), model_options)
    before = set(all_sections())
    made = None
    if isinstance(cell, nrn.Section):
        among = [cell]
    else:
        h.celsius = h.celsius if model_options.celsius is None else model_options.celsius
        with complaints.listening() as transcript, time_limit(model_options.time_limit_s):
            made = cell(*model_options.values())
        for each in transcript.complaints():
            if not each.was_expected:
                raise DendrobayesError(f"{name} did not build its cell: NEURON reported {each}.")
        among = [section for section in all_sections() if section not in before]
        among = among or ([made] if isinstance(made, nrn.Section) else [])
        if not among:
            raise DendrobayesError(f"{name} made no section. It has to return its sections, or NEURON discards them.")
    script.has_loaded()
    built = finish(
        name,
        model_options,
        among=among,
        namespaces=[made],
        initialize=partial(_initialize, model_options.time_limit_s),
        broken=broken,
        switched_off=script.switched_off(),
        notes=script.doubts(),
    )
    if links := uncopyable.links(built):
        raise DendrobayesError(f"{name} has {links[0]}, which cannot be copied. Give it as FILE.py:FUNCTION.")
    blueprint = to_blueprint(built, mod_files)
    try:
        return Replica(blueprint, Session(built).behaviour())
    except DendrobayesError:
        return Replica(blueprint, None)  # Whatever needs its rest will say why it has none.
