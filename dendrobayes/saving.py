"""A reduced model on disk. One with channels comes with the figure of its error."""

from functools import partial
from pathlib import Path

from dendrobayes_support import files
from reduction import export
from reduction.model import Description


def figure_path(path: Path) -> Path:
    return path.with_suffix(".png")


def check_target(path: Path, has_channels: bool) -> None:
    export.check_target(path, has_channels)
    if has_channels:
        files.check_writable(figure_path(path))


def save(model: Description, path: Path) -> None:
    check_target(path, model.active is not None)
    export.save(model, path)
    if model.active_error:
        from validation.report.figures import overlay, style

        files.write(figure_path(path), style.render(partial(overlay.overlay, model.active_error), ["png"])["png"])
