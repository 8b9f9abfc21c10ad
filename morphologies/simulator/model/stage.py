"""Where a model's code runs: in its own folder, or in a stand-in for it if anything has to be changed or spared."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from morphologies.simulator.model import rewriting
from morphologies.sources import model_files
from morphologies.sources.model_source import ModelSource

_MOST_COPIED_BYTES = 64 * 2**20
_WRITES = re.compile(r"\b[wa]open\s*\(|\bopen\s*\(.*[\"'][wa][bt+]*[\"']|\b(save\w*|dump|to_csv|write_\w+)\s*\(")
_RUNS = re.compile(r"\b((continue)?run|fadvance|psolve)\s*\(")


class Stage:
    """A stand-in mirrors the file system by links, with copies of the files that are changed or may be written to."""

    def __init__(self, source: ModelSource, scratch: Path) -> None:
        self.texts = source.as_opened.texts
        self._scratch = scratch
        self._root = None
        self._links = 0
        contents = source.as_opened.contents
        changed = source.as_opened.edited_since()
        for path, text in self.texts.items():
            if model_files.is_hoc(path) and text:
                new = rewriting.rewritten(text, bool(source.all_mod_files))
                if new.encode() != contents[path].replace(b"\r\n", b"\n"):
                    changed[path] = new.encode()
        # With its runs switched off, a demonstration would save empty results over the real ones.
        spare = self.shows(_WRITES) and self.shows(_RUNS)
        is_amended = source.aliases or source.output_folders
        if changed or spare or is_amended or not all(path.name.isascii() for path in source.code):
            self._root = scratch / "stage"
            self._open(source.path.parent)
            if spare:
                self._copy_below(source.path.parent)
            for path, content in changed.items():
                self._cleared(path).write_bytes(content)
            for name, meant in source.aliases:
                self._cleared(Path(os.path.normpath(source.path.parent / name))).symlink_to(self.place(meant))
            for name in source.output_folders:
                self._make_folder(name, {source.path.parent.parent, *(path.parent for path in source.code)})
        self.folder = self.place(source.path.parent)

    def shows(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.search(text) for text in self.texts.values())

    def place(self, path: Path) -> Path:
        return self._root / path.relative_to(path.anchor) if self._root else path

    def spelt(self, path: Path) -> str:
        """For hoc, which takes only ASCII from Python."""
        own = self.place(path)
        for text in (os.path.relpath(own, self.folder) if own.is_relative_to(self.folder) else "\x80", str(own)):
            if text.isascii():
                return text
        self._links += 1
        link = self._scratch / f"link{self._links}"
        if own.name.isascii():
            link.symlink_to(own.parent)
            return str(link / own.name)
        if self._root and model_files.is_hoc(path):  # hoc runs a file in that file's folder.
            self._cleared(twin := path.with_name(f"dendrobayes_{link.name}.hoc")).symlink_to(own)
            return self.spelt(twin)
        (link := link.with_suffix(own.suffix)).symlink_to(own)
        return str(link)

    def _open(self, folder: Path) -> None:
        """Make this folder and all above it real folders of links, so that nothing is written through them."""
        for each in [*reversed(folder.parents), folder]:
            own = self.place(each)
            if own.is_symlink():
                own.unlink()
            if not own.exists():
                own.mkdir()
                _, folders, files = next(os.walk(each), (None, [], []))
                for name in [*folders, *files][: model_files.MAX_ENTRIES]:
                    (own / name).symlink_to(each / name)

    def _make_folder(self, name: str, bases: Iterable[Path]) -> None:
        """Below each of the folders that the model may be working in, and only in the stand-in."""
        for base in bases:
            self._open(Path(os.path.normpath(base / name)))

    def _cleared(self, path: Path) -> Path:
        self._open(path.parent)
        self.place(path).unlink(missing_ok=True)
        return self.place(path)

    def _copy_below(self, folder: Path) -> None:
        left = _MOST_COPIED_BYTES
        for path in model_files.below(folder, 3):
            if path.is_file() and os.access(path, os.R_OK) and (size := path.stat().st_size) <= left:
                left -= size
                shutil.copy(path, self._cleared(path))
