"""A user's model as it was when it was opened. Every process runs it anew, and has to build that same cell."""

import contextlib
import secrets
import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from dendrobayes_support import cache
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import MAX_SETTINGS_BYTES, decode, read_bytes
from morphologies.sources.model_files import below

_SAME = 1e-9  # as a share of a value
# A mechanism written in C may keep an address in a variable. Read as a number, that is smaller still.
_TINY = 1e-300


class ChangedError(DendrobayesError):
    """The cell that was opened can no longer be built."""

    @classmethod
    def of(cls, file: object) -> Self:
        return cls(f"{file} has changed since the Cell was opened. Restore it, or open a new Cell.")


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A model's code can read anything. Whatever it read, a change of any size, density or rate shows here."""

    structure: str  # a digest of its sections, their links, and their mechanisms
    values: FloatArray  # its points, its parameters and its temperature
    jumps_mV: FloatArray | None  # each segment's potential shortly after being set to each of several

    @property
    def _numbers(self) -> FloatArray:
        return self.values if self.jumps_mV is None else np.append(self.values, self.jumps_mV)

    def matches(self, other: "Fingerprint") -> bool:
        if self.structure != other.structure or self._numbers.shape != other._numbers.shape:
            return False
        return np.allclose(self._numbers, other._numbers, rtol=_SAME, atol=_TINY, equal_nan=True)

    @cached_property
    def exact_digest(self) -> str:
        """For the cache, where a miss costs little. Without jumps it matches no other."""
        return uuid.uuid4().hex if self.jumps_mV is None else cache.digest(self.structure, self._numbers.tobytes())

    @property
    def rounded_digest(self) -> str:
        """Without the last digits, in which the machines of a cluster may differ."""
        with np.errstate(over="ignore"):
            return cache.digest(self.structure, self._numbers.astype(np.float32).tobytes())


def _content(path: Path) -> bytes | None:
    try:
        return read_bytes(path, MAX_SETTINGS_BYTES)
    except DendrobayesError:
        return None


@dataclass
class ModelAsOpened:
    contents: dict[Path, bytes]  # of its code files
    time_s: float = field(default_factory=time.time)
    seed: int = field(default_factory=lambda: secrets.randbits(32))  # for a model that sets none
    fingerprint: Fingerprint | None = None  # once it has been built

    @classmethod
    def of(cls, code: Iterable[Path]) -> Self:
        return cls({path: _content(path) or b"" for path in code})

    @property
    def texts(self) -> dict[Path, str]:
        """Empty for a file that is no text."""
        texts = dict.fromkeys(self.contents, "")
        for path, content in self.contents.items():
            with contextlib.suppress(DendrobayesError):
                texts[path] = decode(content, path)
        return texts

    def edited_since(self) -> dict[Path, bytes]:
        """The code files that now differ or are gone, each as it was."""
        return {path: content for path, content in self.contents.items() if content and _content(path) != content}

    def refuse_another(self, built: Fingerprint, model: Path) -> None:
        if self.fingerprint and not self.fingerprint.matches(built):
            raise self.refusal(model, "When it was run again, it built another cell.")

    def refusal(self, model: Path, symptom: str) -> ChangedError:
        """Any file near the model may be the one that it reads."""
        saved = []
        for path in below(model.parent):
            with contextlib.suppress(OSError):
                if path not in self.contents and path.stat().st_ctime > self.time_s:
                    saved.append(path.name)
        suspects = f" (saved since then: {', '.join(saved[:6])})" if saved else ""
        return ChangedError(
            f"A file that {model.name} reads has changed since the Cell was opened{suspects}, or the model draws "
            f"random numbers without a seed. Restore the file or give it a seed, and open it again. {symptom}"
        )
