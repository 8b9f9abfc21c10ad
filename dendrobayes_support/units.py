"""The units that our names carry, and units as people write them."""

import re
from decimal import Decimal
from typing import NamedTuple

from dendrobayes_support.errors import DendrobayesError


class Dimension(NamedTuple):
    words: str
    powers: tuple[int, int, int, int]  # of m, kg, s and A


TIME = Dimension("a time", (0, 0, 1, 0))
LENGTH = Dimension("a length", (1, 0, 0, 0))
CURRENT = Dimension("a current", (0, 0, 0, 1))
POTENTIAL = Dimension("a potential", (2, 1, -3, -1))
CONDUCTANCE = Dimension("a conductance", (-2, -1, 3, 2))
CAPACITANCE = Dimension("a capacitance", (-2, -1, 4, 2))


class Unit(NamedTuple):
    symbol: str
    dimension: Dimension
    size: Decimal  # in SI units
    formula: str  # as every package of units reads it; one has no siemens


MS = Unit("ms", TIME, Decimal("1e-3"), "ms")
UM = Unit("µm", LENGTH, Decimal("1e-6"), "um")
PA = Unit("pA", CURRENT, Decimal("1e-12"), "pA")
NS = Unit("nS", CONDUCTANCE, Decimal("1e-9"), "nA/V")
CELSIUS = Unit("°C", Dimension("a temperature", (0, 0, 0, 0)), Decimal(1), "degC")
NO_UNIT = Unit("", Dimension("a plain number", (0, 0, 0, 0)), Decimal(1), "m/m")
_BY_ENDING = {
    "_ms": MS,
    "_um": UM,
    "_pA": PA,
    "_nS": NS,
    "_mV": Unit("mV", POTENTIAL, Decimal("1e-3"), "mV"),
    "_pF": Unit("pF", CAPACITANCE, Decimal("1e-12"), "pA*s/V"),
    "_per_s": Unit("1/s", Dimension("a rate", (0, 0, -1, 0)), Decimal(1), "1/s"),
    "_nS_s": Unit("nS·s", Dimension("a conductance times a time", (-2, -1, 4, 2)), Decimal("1e-9"), "nA*s/V"),
    "_nS_mV2": Unit("nS·mV²", Dimension("a noise level", (2, 1, -3, 0)), Decimal("1e-15"), "pA*mV"),
    "_s": Unit("s", TIME, Decimal(1), "s"),  # after the longer endings that it is a part of
    "_deg": Unit("degrees", Dimension("an angle", (0, 0, 0, 0)), Decimal("0.017453292519943295"), "deg"),
    "_percent": Unit("%", Dimension("a share", (0, 0, 0, 0)), Decimal("0.01"), "percent"),
}
_BY_NAME = {"celsius": CELSIUS, "scale": UM}

_PREFIXES = {
    0: [""],
    -3: ["m", "milli"],
    -6: ["u", "µ", "μ", "micro"],  # the micro sign, and the Greek letter
    -9: ["n", "nano"],
    -12: ["p", "pico"],
}
_BASES = {
    TIME: ["s", "sec", "secs", "second", "seconds"],
    LENGTH: ["m", "meter", "meters", "metre", "metres"],
    CURRENT: ["A", "amp", "amps", "ampere", "amperes"],
    POTENTIAL: ["V", "volt", "volts"],
    CONDUCTANCE: ["S", "siemens"],
    CAPACITANCE: ["F", "farad", "farads"],
}
_SIZES = {
    dimension: {
        prefix + base: Decimal(10) ** power for power in _PREFIXES for prefix in _PREFIXES[power] for base in bases
    }
    for dimension, bases in _BASES.items()
}
_SIZES[TIME] |= dict.fromkeys(["min", "minute", "minutes"], Decimal(60))
_SIZES[LENGTH] |= dict.fromkeys(["micron", "microns"], UM.size)
_DIMENSIONS = {spelling: dimension for dimension, sizes in _SIZES.items() for spelling in sizes}
_IN_ANY_CASE = {spelling.casefold() for spelling in _DIMENSIONS}

# A number with a point or a decimal comma, and then any word: its unit.
VALUE = re.compile(r"([-−+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-−+]?[0-9]{1,4})?)\s*([^\W\d_]*)")


class UnitError(DendrobayesError):
    """Its message is a clause, to which the caller adds where the value stood."""


def unit_of(name: str) -> Unit:
    """That of an argument or an option, such as ms for dt_ms."""
    by_ending = (unit for ending, unit in _BY_ENDING.items() if name.endswith(ending))
    return _BY_NAME.get(name) or next(by_ending, NO_UNIT)


def needed(unit: Unit) -> str:
    """The remedy for a value in a unit of another kind."""
    return f"Give {unit.dimension.words}" + (f", such as in {unit.symbol}" if unit.symbol else "")


def is_unit(written: str) -> bool:
    return written.casefold() in _IN_ANY_CASE


def factor(written: str, unit: Unit, *, in_any_case: bool = False) -> Decimal:
    """How many of `unit` make one of `written`.

    Case counts only where it tells two units apart, as ms and mS; and with `in_any_case` not even there.
    """
    dimension = _DIMENSIONS.get(written)
    if in_any_case or dimension in (None, unit.dimension):
        for spelling, size in _SIZES.get(unit.dimension, {}).items():
            if spelling.casefold() == written.casefold():
                return size / unit.size
    problem = f"is the unit of {dimension.words}" if dimension else "is no unit that is known here"
    raise UnitError(f"{written[:40]!r} {problem}. {needed(unit)}")


def scaled(number: str, by: Decimal) -> float:
    """Rounded only once, so that 0.07 s and 70 ms are the same time."""
    number = number.replace("−", "-").replace(",", ".")
    return float(number if by == 1 else Decimal(number) * by)
