"""A cell's mechanisms, averaged over what each compartment merges."""

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.levels.cable import Cable
from morphologies.membranes.blueprint import Blueprint
from morphologies.membranes.nmodl import ModFile
from reduction.active.channels import Channels, Membrane, ModRecord, Process, plain_name
from reduction.active.merge import Merged

# The guard has shown that it does nothing to this cell.
_DROPPED = ("extracellular",)
_NEARLY_ALL = 0.9
_OF_HH = {"ena": "gnabar_hh", "ek": "gkbar_hh", "el_hh": "gl_hh"}  # NEURON's own mechanism has no file to read.


def _unmergeable(name: str, why: str) -> DendrobayesError:
    return DendrobayesError(f"The mechanism {name} cannot be merged into fewer compartments: {why}. Drop --active.")


def _belongs(name: str, mechanism: str) -> bool:
    if mechanism.endswith("_ion"):
        return name in (f"e{mechanism[:-4]}", f"{mechanism[:-4]}i", f"{mechanism[:-4]}o")
    return name.partition("[")[0].endswith(f"_{mechanism}")


class Averager:
    def __init__(self, full: Blueprint) -> None:
        assert full.foreign
        self._full = full
        self.foreign = full.foreign
        morphology = full.morphology
        self._section = np.repeat(np.arange(len(morphology.sections)), np.diff(morphology.first_segment))
        self._columns: dict[str, FloatArray] = {}  # by segment, and NaN where there is none
        for k, own in enumerate(full.properties):
            for name, value in own.items():
                self._columns.setdefault(name, np.full(len(self._section), np.nan))[self._section == k] = value
        kinds = dict.fromkeys(
            name for each in self.foreign.inserted for name in each.mechanisms if name not in _DROPPED
        )
        self._present = {
            kind: np.array([kind in each.mechanisms for each in self.foreign.inserted])[self._section] for kind in kinds
        }
        self._files = {file.name: file for file in self.foreign.mod_files if file.name in self.foreign.used}
        for file in self._files.values():
            if file.has("LONGITUDINAL_DIFFUSION"):
                raise _unmergeable(file.name, "it diffuses along the dendrite")
            if file.has("FUNCTION_TABLE"):
                raise _unmergeable(file.name, "its FUNCTION_TABLE is filled by the model's own code")
        for name, target in (pair for each in self.foreign.inserted for pair in each.pointers.items()):
            if target in ("i_membrane", "e_extracellular") or target.startswith("vext"):
                raise _unmergeable(name.partition("_")[2], "it points into the extracellular mechanism")

    @property
    def has_channels(self) -> BoolArray:
        """By segment."""
        return np.any([0 * self._section, *(where for kind, where in self._present.items() if kind != "pas")], axis=0)

    def _conductances(self, name: str, kind: str) -> list[str]:
        """The densities that a value of this mechanism or ion belongs to, if it is clear which they are."""
        if name in _OF_HH:
            own = [_OF_HH[name]]
        else:
            own = [each for each in self.foreign.densities if _belongs(each, kind)]
            own *= len(own) == 1
        if name == f"e{kind.removesuffix('_ion')}":
            own += [each for file in self._files.values() for each in self._carrying(file, name[1:])]
        return [each for each in own if each in self._columns]

    def _carrying(self, file: ModFile, ion: str) -> list[str]:
        """Its densities of that ion's channels. If it passes several currents, their names have to tell."""
        if not file.assigns(f"i{ion}"):
            return []
        own = [each for each in self.foreign.densities if _belongs(each, file.name)]
        is_mixed = sum(file.assigns(f"i{each}") for each in file.ions) + file.has("NONSPECIFIC_CURRENT") > 1
        return [each for each in own if not is_mixed or ion in each.removesuffix(f"_{file.name}").lower()]

    def _membrane(self, area_um2: FloatArray) -> tuple[list[str], dict[str, float]]:
        """From the area that it takes of each segment."""
        kinds = []
        values = {"cm": float(np.average(self._columns["cm"], weights=area_um2))}
        for kind, where in self._present.items():
            if not (covered := area_um2[where].sum() / area_um2.sum()):
                continue
            names = [
                name
                for name in self._columns
                if _belongs(name, kind) and not np.isnan(self._columns[name][where]).any()
            ]
            densities = [name for name in names if name in self.foreign.densities]
            file = self._files.get(kind)
            if file and file.passes_current and not densities and covered < _NEARLY_ALL:
                raise _unmergeable(kind, "it covers only part of a region, and has no RANGE conductance to thin out")
            for name in names:
                column = self._columns[name][where]
                # A reversal potential or a half-activation counts by the conductance that it belongs to.
                conductances = [] if name in densities else self._conductances(name, kind)
                weight = area_um2[where] * np.nansum([np.abs(self._columns[each][where]) for each in conductances], 0)
                by = weight if weight.any() else area_um2[where]
                mean = column[by > 0][0] if np.ptp(column[by > 0]) == 0 else np.average(column, weights=by)
                values[name] = float(mean * covered if name in densities else mean)
            kinds.append(kind)
        return sorted(kinds, key=lambda kind: kind.endswith("_ion")), values

    def channels(self, merged: Merged, cable: Cable, factor: FloatArray, trunk: int | None) -> Channels:
        sections = self._full.morphology.sections
        segments = len(self._section)
        taken_um2 = np.array([np.bincount(cable.segment, share * cable.area_um2, segments) for share in merged.share])
        diameter_um = np.concatenate(
            [[each.at((k + 0.5) / each.segments)[3] for k in range(each.segments)] for each in sections]
        )
        membranes = []
        for k, area_um2 in enumerate(taken_um2):
            kinds, values = self._membrane(area_um2)
            sources = [
                self.foreign.inserted[each]
                for each in dict.fromkeys(self._section[np.argsort(area_um2)][np.sort(area_um2) > 0])
            ]
            membranes.append(
                Membrane(
                    region=merged.region[k],
                    distance_um=merged.distance_um[k],
                    area_um2=area_um2.sum() * factor[k],
                    diameter_um=np.average(diameter_um, weights=area_um2),
                    mechanisms=tuple(kinds),
                    values=values,
                    ion_styles=_styles([each.ion_styles for each in sources]),
                    pointers={name: target for each in sources for name, target in each.pointers.items()},
                )
            )
        owners = taken_um2.argmax(0)
        first = self._full.morphology.first_segment
        processes = []
        for process in self.foreign.processes:
            count = sections[process.section].segments
            owner = owners[first[process.section] + min(int(process.x * count), count - 1)]
            processes.append(Process(mechanism=process.mechanism, compartment=owner, values=process.values))
        records = [
            ModRecord(file=plain_name(file.file), mechanism=file.name, checksum=file.checksum)
            for file in self.foreign.mod_files
        ]
        return Channels(
            membranes=tuple(membranes),
            constants=self.foreign.constants,
            point_processes=tuple(processes),
            mod_files=tuple(records),
            start_mV=self._full.start_mV,
            trunk=trunk,
            owners=tuple(owners.tolist()),
        )


def _styles(each: list[dict[str, int]]) -> dict[str, int]:
    """Of two ways to treat an ion, the one in which more of it is computed."""
    return {
        ion: max((own.get(ion, 0) for own in each), key=lambda style: (style & 3, style)) for own in each for ion in own
    }
