"""What a user can say about a cell."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from dendrobayes_support.errors import unknown
from dendrobayes_support.settings import Positive, Settings
from morphologies.shape.morphology import REGIONS


class CellOptions(Settings):
    scale: Positive | None = None
    biophysics: Path | None = None
    mechanisms: Path | None = None
    arguments: tuple[str, ...] = ()
    celsius: Annotated[float, Field(ge=-10, le=60)] | None = None
    load: tuple[Path, ...] = ()
    then: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # each PATTERN=REGION
    soma: str | None = None
    keep: tuple[str, ...] = ()

    @field_validator("load", "then", "labels", "keep", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [f"{pattern}={region}" for pattern, region in value.items()]
        return [value] if isinstance(value, str | PathLike) else value

    @field_validator("labels")
    @classmethod
    def _name_regions(cls, labels: tuple[str, ...]) -> tuple[str, ...]:
        for pattern, _, region in (label.rpartition("=") for label in labels):
            if not pattern.strip():
                raise ValueError(f"{region!r} is not of the form PATTERN=REGION, such as 'a1_*=apical'")
            if region.strip() not in REGIONS:
                raise ValueError(unknown("region", region.strip(), REGIONS))
        return labels

    @property
    def is_allen(self) -> bool:
        return self.biophysics is not None and self.biophysics.suffix.lower() == ".json"
