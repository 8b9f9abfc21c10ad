"""A reduction with Hay's channels in Arbor, from its own catalogue. It is an optional peer: pip install arbor."""

import arbor
import numpy as np
from arbor import units

from morphologies.membranes.hay import PUBLISHED_CHANNELS

_NECK_UM = 0.01  # the length and the radius of the piece that carries a compartment's coupling


def _painted(decor, region, values):
    decor.paint(region, cm=values["cm"] * units.uF / units.cm2)
    decor.paint(region, arbor.density(f"pas/e={values['e_pas']}", g=values["g_pas"]))
    for channel, ours in PUBLISHED_CHANNELS.items():
        if values.get(ours):
            decor.paint(region, arbor.density(channel, {f"g{channel}bar": values[ours]}))
    if "gamma_db_spike" in values:
        pool = {"gamma": values["gamma_db_spike"], "decay": values["decay_db_spike"]}
        decor.paint(region, arbor.density("CaDynamics_E2", pool))


def _cell(lumped, current_pA, duration_ms):
    """Each compartment is a body without resistance behind a neck without area, and one control volume."""
    tree = arbor.segment_tree()
    decor = arbor.decor()
    bodies = []
    borders = []
    for k, membrane in enumerate(lumped.channels.membranes):
        above = arbor.mnpos
        if k:
            ends = (arbor.mpoint(x, k, 0, _NECK_UM) for x in (-_NECK_UM, 0))
            above = tree.append(bodies[lumped.parent[k]], *ends, tag=1)
            resistivity = 1e5 * np.pi * _NECK_UM / lumped.coupling_nS[k]
            decor.paint(f"(segment {above})", rL=resistivity * units.Ohm * units.cm)
            borders.append(f"(on-components 0.5 (segment {above}))")
        ends = (arbor.mpoint(x, k, 0, membrane.diameter_um / 2) for x in (0, membrane.length_um))
        bodies.append(tree.append(above, *ends, tag=2))
        _painted(decor, f"(segment {bodies[-1]})", membrane.values)
    decor.place("(root)", arbor.i_clamp(0 * units.ms, duration_ms * units.ms, current_pA * units.pA))
    decor.place("(root)", arbor.threshold_detector(-10 * units.mV), "soma")
    return arbor.cable_cell(tree, decor, None, arbor.cv_policy_explicit(f"(join {' '.join(borders)})"))


class _Trials(arbor.recipe):
    def __init__(self, cells, rest_mV):
        super().__init__()
        self._cells = cells
        self._properties = own = arbor.neuron_cable_properties()
        own.catalogue.extend(arbor.bbp_catalogue(), "")
        own.set_property(Vm=rest_mV * units.mV, rL=1e-3 * units.Ohm * units.cm)
        own.set_ion("na", rev_pot=50 * units.mV)
        own.set_ion("k", rev_pot=-85 * units.mV)
        own.set_ion("ca", method="nernst/x=ca")

    def num_cells(self):
        return len(self._cells)

    def cell_kind(self, _):
        return arbor.cell_kind.cable

    def cell_description(self, gid):
        return self._cells[gid]

    def global_properties(self, _):
        return self._properties


def runner(lumped, currents_pA, duration_ms, dt_ms, rest_mV, cores):
    """Builds the trials. The function that it gives runs them, and counts their spikes."""
    recipe = _Trials([_cell(lumped, each, duration_ms) for each in currents_pA], rest_mV)
    context = arbor.context(threads=cores)
    hint = arbor.partition_hint(cpu_group_size=len(currents_pA) // (2 * cores))
    groups = arbor.partition_load_balance(recipe, context, {arbor.cell_kind.cable: hint})
    simulation = arbor.simulation(recipe, context, groups)
    simulation.record(arbor.spike_recording.local)

    def run():
        simulation.reset()
        simulation.run(duration_ms * units.ms, dt_ms * units.ms)
        return len(simulation.spikes())

    return run
