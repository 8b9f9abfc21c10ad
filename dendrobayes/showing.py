"""What notebooks show, and the report's figures for those who draw on."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.records import plain
from dendrobayes_support.stored import Storable, stamp

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from validation.report.contents import Contents


class Illustrated(ABC):
    @abstractmethod
    def _contents(self) -> "Contents": ...

    @property
    def figure_names(self) -> list[str]:
        return list(self._contents().figures)

    def figure(self, name: str) -> "Figure":
        """A new matplotlib figure, by one of `figure_names`."""
        from validation.report.figures import style

        if name not in (figures := self._contents().figures):
            raise DendrobayesError(unknown("figure", name, figures))
        return style.drawn(figures[name])

    def _repr_html_(self) -> str:
        from validation.report import pages

        return pages.summary(self._contents())


class Results(dict[str, Any], Illustrated):
    """The dictionary that results.json holds, with its report's figures. They show the run, not later changes to it."""

    def __init__(self, *items: Any, **keys: Any) -> None:
        super().__init__(*items, **keys)
        self._report: Callable[[], Contents] | None = None

    @classmethod
    def _of(cls, results: Storable, report: Callable[[], "Contents"]) -> "Results":
        found = cls(stamp(results))
        found._report = report
        return found

    def _contents(self) -> "Contents":
        if self._report is None:
            raise DendrobayesError("Only the results that a run gave have figures, and this is a copy of them.")
        return self._report()

    def ceiling_table(self) -> list[dict[str, Any]]:
        """The rows of ceiling.csv, one for each dendritic segment."""
        from validation.report.contents import CEILING_TABLE

        if not (rows := self._contents().tables.get(CEILING_TABLE)):
            raise DendrobayesError("Only the results of one detailed cell have a ceiling.")
        return plain(rows())

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """A notebook would otherwise store every number beside the summary."""
        printer.text(f"<dendrobayes {self.get('kind', 'results')}: a dict with the keys {', '.join(map(str, self))}>")

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or what is sent to another process, is a plain dictionary."""
        return dict, (dict(self),)
