"""NeuroMorpho.Org hands out each cell twice: standardised (CNG), and as its laboratory sent it."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from morphologies.read import formats

_STANDARDISED = ".cng"
_ITS_FOLDERS = re.compile(r"(cng|source)[ _-]?version", re.IGNORECASE)


def laboratory(file: PurePosixPath) -> PurePosixPath:
    """The file's folder, or the one above if that only tells the version."""
    return file.parent.parent if is_in_a_download(file) else file.parent


def is_in_a_download(file: PurePosixPath) -> bool:
    return bool(_ITS_FOLDERS.fullmatch(file.parent.name))


def _cell(file: PurePosixPath) -> tuple[PurePosixPath, str]:
    """The standardised name has dashes where the laboratory's has blanks or other signs."""
    stem = formats.stem(file.name).lower().removesuffix(_STANDARDISED)
    return laboratory(file), re.sub(r"[\W_]+", "-", stem)


def superseded(files: Iterable[PurePosixPath]) -> dict[PurePosixPath, PurePosixPath]:
    """Each laboratory's version among these, with the standardised one that counts in its place."""
    is_standardised = {file: formats.stem(file.name).lower().endswith(_STANDARDISED) for file in files}
    standardised = {_cell(file): file for file, is_it in is_standardised.items() if is_it}
    if len(standardised) == 1 and len({_cell(file)[1] for file in is_standardised}) == 1:
        # One cell, wherever its versions lie.
        standardised = dict.fromkeys(map(_cell, is_standardised), *standardised.values())
    return {
        file: standardised[_cell(file)]
        for file, is_it in is_standardised.items()
        if not is_it and _cell(file) in standardised
    }


def why_superseded(standardised: PurePosixPath) -> str:
    return f"It is the laboratory's version of {standardised.name}, and only the standardised one counts."
