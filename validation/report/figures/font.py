"""A smaller copy of matplotlib's own font. Parsing all of it for each PDF takes a third of a figure's time."""

import functools
import io
from pathlib import Path

import matplotlib
from matplotlib import font_manager

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError

_WHOLE = "DejaVu Sans"
_SMALL = "DejaVu Sans, Latin and Greek"
_FOLDER = "fonts"
_CHARACTERS = (*range(0x20, 0x180), *range(0x391, 0x3CA), *map(ord, "ḡᵢ₀–’…−"))


def _subset(whole: Path) -> bytes:
    from fontTools import subset

    options = subset.Options(glyph_names=True, notdef_outline=True, legacy_kern=True, hinting=True)
    options.drop_tables += ["GPOS", "GSUB", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_CHARACTERS)
    with subset.load_font(str(whole), options) as font:
        subsetter.subset(font)
        font.save(stream := io.BytesIO())
    return stream.getvalue()


@functools.cache
def families() -> list[str]:
    """The whole font has the letters that the copy lacks, and gives the same figure if there is no cache."""
    whole = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    key = cache.digest(cache.sha256(whole), _CHARACTERS)
    try:
        small = cache.find(_FOLDER, key) or cache.keep(_FOLDER, key, ".ttf", _subset(whole))
    except DendrobayesError:
        return [_WHOLE]
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(fname=str(small), name=_SMALL))
    return [_SMALL, _WHOLE]
