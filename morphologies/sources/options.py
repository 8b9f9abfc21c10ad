"""What a user can say about a cell."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from dendrobayes_support.errors import unknown
from dendrobayes_support.settings import Positive, Potential, Settings
from morphologies.membranes.blueprint import AllenAxon
from morphologies.membranes.what_if import Change, WhatIf
from morphologies.shape.import3d import SectionNames
from morphologies.shape.morphology import REGIONS

# These describe the synapses that we add, and leave the cell itself as it is.
REVERSAL_OPTIONS = ("excitatory_mV", "inhibitory_mV")


class CellOptions(Settings):
    scale: Positive | None = None
    biophysics: Path | None = None
    mechanisms: Path | None = None
    arguments: tuple[str, ...] = ()
    celsius: Annotated[float, Field(ge=-10, le=60)] | None = None
    load: tuple[Path, ...] = ()
    then: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # each PATTERN=REGION
    section_names: SectionNames | None = None
    soma: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    keep: tuple[str, ...] = ()
    time_limit_s: Annotated[float, Field(gt=0, le=1e7)] | None = None
    allen_axon: AllenAxon | None = None
    excitatory_mV: Potential | None = None
    inhibitory_mV: Potential | None = None
    spike_threshold_mV: Potential | None = None
    block: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    spines: Annotated[float, Field(ge=0.01, le=100)] | None = None

    @field_validator("load", "then", "labels", "keep", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [f"{pattern}={region}" for pattern, region in value.items()]
        return [value] if isinstance(value, str | PathLike) else value

    @field_validator("block", "changes", mode="before")
    @classmethod
    def _one_or_many_texts(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("changes")
    @classmethod
    def _are_changes(cls, changes: tuple[str, ...]) -> tuple[str, ...]:
        for text in changes:
            Change.parse(text)
        return changes

    @field_validator("labels")
    @classmethod
    def _name_regions(cls, labels: tuple[str, ...]) -> tuple[str, ...]:
        for pattern, _, region in (label.rpartition("=") for label in labels):
            if not pattern.strip():
                raise ValueError(f"{region!r} is not of the form PATTERN=REGION, such as 'a1_*=apical'")
            if region.strip().lower() not in REGIONS:
                raise ValueError(unknown("region", region.strip(), REGIONS))
        return labels

    @model_validator(mode="after")
    def _stub_needs_a_fit(self) -> Self:
        if self.allen_axon and not self.is_allen:
            raise ValueError("--allen-axon is for a fit of the Allen Institute. Give that with --biophysics")
        return self

    @property
    def what_if(self) -> WhatIf | None:
        if not (self.block or self.changes or self.spines):
            return None
        return WhatIf(self.block, tuple(map(Change.parse, self.changes)), self.spines)

    def with_absolute_paths(self) -> Self:
        """They then mean the same in any folder. A file to load that is not here lies beside the model."""
        changes: dict[str, Any] = {name: value.absolute() for name, value in self if isinstance(value, Path)}
        if self.load:
            changes["load"] = tuple(path.absolute() if os.path.exists(path) else path for path in self.load)  # noqa: PTH110
        return self.model_copy(update=changes)

    def name_of(self, cell: str) -> str:
        """With any change, so that no result passes for that of the cell as it was."""
        return f"{cell} ({self.what_if})" if self.what_if else cell

    @property
    def is_allen(self) -> bool:
        return self.biophysics is not None and self.biophysics.suffix.lower() == ".json"
