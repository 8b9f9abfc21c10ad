"""What a `Cell` was opened on. A command that is given the `Cell` gets that, whatever has become of its files."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dendrobayes_support.cache import sha256
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import is_json
from morphologies.cell import DetailedCell
from morphologies.opening import origin_of
from morphologies.shape.sites import sites_in_file
from morphologies.sources.model_as_opened import ChangedError
from morphologies.sources.options import CellOptions
from reduction.model import Description
from reduction.stored_cell import StoredCell
from validation.study.options import TaskOptions
from validation.study.study import Study


def with_absolute_paths(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A cell's keywords, so that they mean the same after a change of the working directory."""
    options = TaskOptions.parse(keywords).with_absolute_paths()
    return {**keywords, **{name: getattr(options, name) for name, _ in options.paths()}}


def _of_the_cell(keywords: Mapping[str, Any]) -> CellOptions:
    own = {name: value for name, value in keywords.items() if name in CellOptions.model_fields}
    return CellOptions.parse(own).with_absolute_paths()


class AsOpened:
    def __init__(self, source: Any, keywords: Mapping[str, Any], study: Study) -> None:
        self.source = source
        self.keywords = keywords
        self._cell_options = _of_the_cell(keywords)
        self._stored = study.neuron.model if isinstance(study.neuron, StoredCell) else None
        self._stored_sha256 = sha256(Path(source)) if is_json(source) else None
        self._origin = study.cell and study.cell.origin
        self._sites = sites_in_file(keywords["sites_file"]) if "sites_file" in keywords else None
        if study.cell:
            study.cell.read_files()

    def is_left_alone_by(self, given: Mapping[str, Any]) -> bool:
        """Whether these keywords, over its own, still describe this cell."""
        return _of_the_cell({**self.keywords, **given}) == _of_the_cell(self.keywords)

    def _stored_is_on_disk(self) -> bool:
        assert self._stored
        with contextlib.suppress(DendrobayesError):
            now = Description.load(Path(self.source), self.keywords.get("mechanisms"))
            mod_files = [model.lumped and model.lumped.mod_files for model in (now, self._stored)]
            return sha256(Path(self.source)) == self._stored_sha256 and mod_files[0] == mod_files[1]
        return False

    def kept_source(self) -> Any:
        """A stored model whose files have changed is taken from memory. Results then name no file."""
        return self._stored if self._stored_sha256 and not self._stored_is_on_disk() else self.source

    def _sites_are_on_disk(self) -> bool:
        with contextlib.suppress(DendrobayesError):
            return self._sites is None or sites_in_file(self.keywords["sites_file"]) == self._sites
        return False

    def with_kept_sites(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """If the file of sites has changed, those that it had are given by name."""
        if self._sites is None or "sites_file" not in keywords or self._sites_are_on_disk():
            return dict(keywords)
        others = {name: value for name, value in keywords.items() if name != "sites_file"}
        return others | {"sites": [*others.get("sites", ()), *self._sites]}

    def refuse_if_sites_changed(self) -> None:
        if not self._sites_are_on_disk():
            raise ChangedError.of(self.keywords["sites_file"])

    def refuse_if_changed(self) -> None:
        """Before the cell is built again from its source."""
        if self.kept_source() is not self.source:
            raise ChangedError.of(self.source)
        if not (origin := self._origin):
            return
        try:
            now = origin_of(self.source, self._cell_options)
            origin.refuse_other_files(now)
            if origin.model:
                with DetailedCell(now) as cell:
                    origin.model.as_opened.refuse_another(cell.fingerprint, origin.model.path)
        except ChangedError:
            raise
        except DendrobayesError as error:
            raise ChangedError(f"{ChangedError.of(f'A file of {origin.name}')} {error}") from None
