"""The mod files that go with a stored model, in mod/ beside it."""

from collections.abc import Sequence
from pathlib import Path

from dendrobayes_support import files
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.stored import FORMAT_VERSION
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import MARK, ModFile
from morphologies.sources.mod_search import mod_files_among
from morphologies.sources.model_files import below
from reduction.active.channels import ModRecord, plain_name

FOLDER = "mod"


def _key(mechanism: str, file: str) -> str:
    """Helpers have no mechanism to be told apart by."""
    return plain_name(file) if mechanism == "nothing" else mechanism


def _by_mechanism(folder: Path, depth: int = 0) -> dict[str, tuple[Path, ModFile]]:
    found = reversed(mod_files_among(below(folder, depth)).items())
    return {_key(file.name, file.file): (path, file) for path, file in found}


def copy_of(record: ModRecord, beside: Path) -> Path | None:
    return _by_mechanism(beside.parent / FOLDER).get(_key(record.mechanism, record.file), [None])[0]


def to_write(beside: Path, records: Sequence[ModRecord], mod_files: Sequence[ModFile]) -> dict[Path, str]:
    """A mechanism that is there already stays: the folder may be the cell's own, or serve other stored models."""
    folder = beside.parent / FOLDER
    contents = {}
    there = _by_mechanism(folder)
    for record, file in zip(records, mod_files, strict=True):
        path, old = there.get(_key(record.mechanism, record.file), (folder / record.file, None))
        if old and old.checksum == record.checksum:
            continue
        if old or path.exists():
            raise DendrobayesError(
                f"{path} is another {_key(record.mechanism, record.file)} than this model's, and other models may "
                "need it. Choose another folder, or remove that file."
            )
        mark = f"This copy was {files.SIGNATURE}, format_version {FORMAT_VERSION}"
        contents[path] = f"{MARK.sub('', file.text).rstrip()}\n: {mark}\n"
    files.check_writable(*contents)
    return contents


def find(model: Path, records: Sequence[ModRecord], given: Path | None) -> tuple[ModFile, ...]:
    """Each as it was when the model was fitted. Our own channels need no copy while they are unchanged."""
    folder = given or model.parent / FOLDER
    there = _by_mechanism(folder, 2 if given else 0)
    own = {file.checksum: file for file in mechanisms.own_files()}
    remedy = "Give the folder of the right ones with --mechanisms, or reduce the cell again."
    found = []
    for record in records:
        path, file = there.get(_key(record.mechanism, record.file), (None, own.get(record.checksum)))
        if file is None:
            raise DendrobayesError(
                f"{model} needs the mechanism {record.mechanism}, and {record.file} is missing from {folder}. {remedy}"
            )
        if file.checksum != record.checksum:
            raise DendrobayesError(f"{path} has changed since {model} was fitted with it. {remedy}")
        found.append(file)
    return tuple(found)
