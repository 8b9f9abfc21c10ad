"""Every process of a cell runs the model anew. Each must build what the first one built, or refuse."""

import random
from dataclasses import fields
from functools import partial

import numpy as np
from neuron import h

from dendrobayes_support import cache
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError, ModelError
from dendrobayes_support.process import in_a_fork
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.morphology import Section
from morphologies.simulator import clamp, variables
from morphologies.simulator.model.run import from_source
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.sources.model_as_opened import Fingerprint
from morphologies.sources.model_source import ModelSource

_SECTION_FIELDS = [field.name for field in fields(Section) if field.name != "points_um"]


def _jumps_mV(cell: NeuronCell) -> FloatArray | None:
    h.dt = 0.025
    cell.initialize()
    return clamp.jumps(cell)


def _fingerprint(cell: NeuronCell) -> Fingerprint:
    """It leaves the cell as it is. Synapses that get no events are no part of it, wherever the model puts them."""
    sections = cell.morphology.sections
    rows = [[getattr(section, name) for name in _SECTION_FIELDS] for section in sections]
    inserted = []
    values = [h.celsius, cell.start_mV]
    for (part,) in cell.parts:
        inserted.append(variables.mechanisms(part(0.5)))
        names = variables.membrane_names(part(0.5), variables.PARAMETERS)
        values += [part.Ra, *(variables.value(segment, name) for segment in part for name in names)]
    used = {name for names in inserted for name in names}
    code = sorted(file.text for name, file in variables.loaded(False).items() if name in used)
    try:
        jumps_mV = in_a_fork(partial(_jumps_mV, cell), what="The model")
    except ModelError:  # A cell has a shape even if it cannot be simulated.
        jumps_mV = None
    numbers = np.concatenate([values, *(section.points_um.ravel() for section in sections)])
    return Fingerprint(cache.digest(rows, inserted, code), numbers, jumps_mV)


def built_as_opened(
    source: ModelSource, broken: dict[ModFile, str], checks_effect: bool
) -> tuple[NeuronCell, Fingerprint]:
    as_opened = source.as_opened
    random.seed(as_opened.seed)
    np.random.seed(as_opened.seed)
    try:
        cell = from_source(source, broken, checks_effect)
    except DendrobayesError as error:
        if as_opened.fingerprint:
            raise as_opened.refusal(source.path, f"When it was run again, it failed: {error}") from None
        raise
    fingerprint = _fingerprint(cell)
    as_opened.refuse_another(fingerprint, source.path)
    return cell, fingerprint
