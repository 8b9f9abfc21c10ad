"""Making a user's what-if changes, so that they act as the same statements would in plain NEURON.

A change is made before the cell is initialised, and again afterwards wherever the model has overwritten it. Regions and
names are known only after initialisation, which may not be repeated. So that is first rehearsed in a fork.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import in_a_fork
from morphologies.membranes import tables
from morphologies.membranes.what_if import WhatIf
from morphologies.simulator import edits, effect, variables
from morphologies.simulator.edits import EVERYWHERE, Block, Edit
from morphologies.simulator.interpreter import all_sections
from morphologies.simulator.neuron_cell import NeuronCell

# Initialises what stands in NEURON, once, and gives the cell.
Start = Callable[[], NeuronCell]
_Place = tuple[str, str]  # a section's name, and a variable
_SAME = 1e-12


@dataclass(frozen=True)
class _Plan:
    edits: list[Edit]
    blocks: list[Block]
    unchanged: dict[_Place, FloatArray]  # as initialisation leaves them
    earlier: dict[str, int]  # by a section's name, its number among those that NEURON had before
    tables: list[str]  # the mechanisms whose tables would hide an edit
    parameters: variables.Parameters  # of the unchanged cell, if the model has a hand in its start

    @property
    def options(self) -> list[str]:
        return list(dict.fromkeys([*(edit.option for edit in self.edits), *(block.option for block in self.blocks)]))

    def without(self, *options: str) -> "_Plan":
        return replace(
            self,
            edits=[each for each in self.edits if each.option not in options],
            blocks=[each for each in self.blocks if each.option not in options],
        )

    def wanted(self) -> dict[_Place, FloatArray]:
        found: dict[_Place, FloatArray] = {}
        for edit in self.edits:
            for place in ((name, edit.change.variable) for name in edit.sections):
                found[place] = edit.change.applied_to(found.get(place, self.unchanged[place]))
        return found


def _hiding_tables(cell: NeuronCell, planned: Sequence[Edit]) -> Iterator[str]:
    files = variables.loaded(False)
    sections = edits.sections_of(cell).values()
    for mechanism in variables.mechanisms_in(sections):
        if getattr(h, f"usetable_{mechanism}", False):
            for edit in planned:
                variable = variables.name_in_file(edit.change.variable, mechanism)
                if variable and tables.hide(files[mechanism], variable, edit.sections == (EVERYWHERE,)):
                    yield mechanism
                    break


def _blocked(cell: NeuronCell, block: Block) -> NeuronCell:
    with cell.changing(without=[block.mechanism] * (not block.edits)):
        edits.carry_out(cell, block)
    return cell


def _removed_after(cell: NeuronCell, silenced: Block) -> NeuronCell:
    """No initialisation may follow."""
    _blocked(cell, silenced).initialize()
    edits.carry_out(cell, silenced._replace(edits=()))
    return cell


def _for_its_handlers(cell: NeuronCell, block: Block) -> Block:
    """They run at every initialisation, and fail if they name a mechanism that is gone. So that one is silenced."""
    if block.edits or not h.List("FInitializeHandler").count() or effect.response(partial(_blocked, cell, block)):
        return block
    settings = (*variables.settings(block.mechanism), *variables.global_settings(block.mechanism))
    silenced = edits.silencing(cell, block, filter(variables.is_density, settings))
    if silenced.edits:
        removed = effect.response(partial(_removed_after, cell, silenced), from_the_start=False)
        if removed and removed == effect.response(partial(_blocked, cell, silenced)):
            return silenced
    raise DendrobayesError(
        f"{block.option}: an FInitializeHandler of the model needs {block.mechanism}, and no conductance switches "
        "that mechanism off. Set its parameters with --change, or take it out of the handler."
    )


def _rehearsed(start: Start, what_if: WhatIf, existing: Sequence[Any]) -> _Plan:
    """It refuses what names nothing, or has no meaning."""
    cell = start()
    numbers = {section: k for k, section in enumerate(existing)}
    holders = edits.holders_of(cell)
    earlier = {name: numbers[section] for name, section in edits.sections_of(cell).items() if section in numbers}
    parameters = variables.parameters() if cell.holds_its_start else {}
    plan = _Plan([], [], {}, earlier, [], parameters)

    def add(edit: Edit) -> None:
        variable = edit.change.variable
        plan.unchanged.update({(name, variable): edits.read(holders[name], variable) for name in edit.sections})
        plan.edits.append(edit)

    for change in what_if.changes:
        edit = edits.of_change(cell, change, f"--change '{change.as_typed}'")
        so_far = plan.wanted()
        add(edit)
        places = [(name, edit.change.variable) for name in edit.sections]
        before = np.concatenate([so_far.get(place, plan.unchanged[place]) for place in places])
        edits.check(change, edit.change.variable, before)
    for edit in edits.of_spines(cell, what_if.spine_factor) if what_if.spine_factor is not None else ():
        add(edit)
    plan.blocks.extend(_for_its_handlers(cell, block) for block in edits.of_blocks(cell, what_if))
    plan.tables.extend(_hiding_tables(cell, plan.edits))
    return plan


def _make_early(plan: _Plan, existing: Sequence[Any]) -> None:
    """Wherever the section and its mechanism are there already."""
    holders = {EVERYWHERE: h, **{name: existing[k] for name, k in plan.earlier.items()}}
    for edit in plan.edits:
        for name in holders.keys() & edit.sections:
            if edits.has(holders[name], edit.change.variable):
                edits.make(edit.change, holders[name])


def _lost(plan: _Plan, holders: dict[str, Any]) -> dict[_Place, FloatArray]:
    """The values that are wanted, where initialisation has left others."""
    found = {}
    for (name, variable), wanted in plan.wanted().items():
        if name in holders and edits.has(holders[name], variable):
            values = edits.read(holders[name], variable)
            # A model may choose its segments anew, by the changed length constant.
            wanted = wanted[((np.arange(len(values)) + 0.5) / len(values) * len(wanted)).astype(int)]
            if not np.allclose(values, wanted, rtol=_SAME, atol=0):
                found[name, variable] = wanted
    return found


def _listed(places: Sequence[_Place]) -> str:
    return ", ".join(dict.fromkeys(variable for _, variable in places))


def _made(plan: _Plan, start: Start, existing: Sequence[Any]) -> NeuronCell:
    _make_early(plan, existing)
    cell = start()
    holders = edits.holders_of(cell)
    lost = _lost(plan, holders)
    if lost and not cell.holds_its_start:
        name, variable = next(iter(lost))
        edit = next(each for each in plan.edits if each.change.variable == variable and name in each.sections)
        remedy = effect.advice(cell, edit) or "Change what it is computed from."
        raise DendrobayesError(f"The model computes {variable} itself, so --change would have no effect. {remedy}")
    computed = [place for place in lost if variables.is_computed(holders[place[0]], place[1])]
    overwritten = [place for place in lost if place not in computed]
    notes = []
    if computed:
        count = len({name for name, _ in computed})
        where = "1 section" if count == 1 else f"{count} sections"
        notes.append(f"NEURON computes {_listed(computed)} itself in {where}, so the change is lost there.")
    if overwritten:
        notes.append(f"The model's own initialisation overwrote {_listed(overwritten)}, so it was changed after that.")
    if cell.holds_its_start:
        edited = {edit.change.variable for edit in plan.edits}
        others = [name for name in variables.changed_since(plan.parameters) if name not in edited]
        answered = [name for name in others if not any(variables.is_computed(each, name) for each in holders.values())]
        if answered:
            notes.append(
                f"The model's own initialisation answers the change with other values of {', '.join(answered[:8])}, "
                "as it does in plain NEURON."
            )
        if plan.blocks:
            notes.append("A block comes after the model's own initialisation, which therefore cannot make up for it.")
    if overwritten or plan.blocks:
        with cell.changing(without=[block.mechanism for block in plan.blocks if not block.edits]):
            for name, variable in overwritten:
                edits.write(holders[name], variable, lost[name, variable])
            for block in plan.blocks:
                edits.carry_out(cell, block)
    cell.notes = (*cell.notes, *notes)
    return cell


def _idle_options(plan: _Plan, start: Start, existing: Sequence[Any]) -> list[str]:
    """Those that the cell does not miss. All of them, if they undo each other."""

    def without(*options: str) -> str:
        return effect.response(partial(_made, plan.without(*options), start, existing))

    if not (with_all := without()):
        return []
    if len(plan.options) > 1 and without(*plan.options) == with_all:
        return plan.options
    return [option for option in plan.options if without(option) == with_all]


def _why_idle(cell: NeuronCell, plan: _Plan, option: str) -> str:
    own = [edit for edit in plan.edits if edit.option == option]
    if not own:
        return "That mechanism passes no current, and nothing uses what it computes."
    wanted = plan.wanted()
    others = plan.unchanged | plan.without(option).wanted()
    places = [(name, edit.change.variable) for edit in own for name in edit.sections]
    if any(all(np.array_equal(wanted[each], values[each]) for each in places) for values in (plan.unchanged, others)):
        return f"{_listed(places)} ends with the value that it would have anyway."
    for block in plan.blocks:
        if variables.name_in_file(own[0].change.variable, block.mechanism) not in (None, own[0].change.variable):
            return f"{block.mechanism} is blocked."
    return effect.advice(cell, own[0])


def _summary(plan: _Plan, what_if: WhatIf) -> Iterator[str]:
    yield f"The cell was changed before it came to rest: {what_if}."
    if what_if.spine_factor is not None:
        leaks = [edit.change.variable for edit in plan.edits if edit.option.startswith("--spines")][1:]
        yield f"The spine factor multiplies cm and {', '.join(leaks)} in all dendrites."
    if plan.tables:
        yield f"The tables of {', '.join(plan.tables)} would hide the change, and were switched off."


def started(start: Start, what_if: WhatIf | None, checks_effect: bool) -> NeuronCell:
    """The cell with its changes. If it `checks_effect`, a note names each option that moves nothing."""
    if what_if is None:
        return start()
    existing = list(all_sections())
    plan = in_a_fork(partial(_rehearsed, start, what_if, existing), what="Initialising the model")
    for mechanism in plan.tables:
        setattr(h, f"usetable_{mechanism}", 0)
    idle = _idle_options(plan, start, existing) if checks_effect else []
    cell = _made(plan, start, existing)
    notes = [f"{option} moves nothing that the cell does. {_why_idle(cell, plan, option)}".strip() for option in idle]
    if idle != plan.options:
        notes.insert(0, " ".join(_summary(plan, what_if)))
    cell.notes = (*notes, *cell.notes)
    return cell
