"""Users' values that carry a unit, as plain numbers in the unit of their name.

NumPy and `float` would drop the unit in silence. The packages of units are known by their classes, and never imported.
"""

import datetime
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support import units
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.units import Unit, UnitError

# What to add for °C. The packages' own conversions will not do: `quantities` takes 300 K for 300 °C.
_TO_CELSIUS = {
    **dict.fromkeys(("degC", "deg_C", "degree_Celsius", "°C"), 0.0),
    **dict.fromkeys(("K", "kelvin"), -273.15),
}
_PLAIN = {float, int, np.float64, np.int64}


class _Quantity(NamedTuple):
    """A number or an array with one unit, from whichever package."""

    numbers: Any
    written: str  # its unit
    to: Callable[[Unit], Any]  # raises if the dimensions differ


def _of_quantities(value: Any) -> _Quantity:
    numbers = np.asarray(value.magnitude) * 1.0
    return _Quantity(
        numbers, str(value.dimensionality), lambda unit: numbers * float(value.units.rescale(unit.formula))
    )


def _of_pint(value: Any) -> _Quantity:
    return _Quantity(value.magnitude, str(value.units), lambda unit: value.m_as(unit.formula))


def _of_astropy(value: Any) -> _Quantity:
    quantity = getattr(value, "quantity", value)  # A table's column has one.
    return _Quantity(quantity.value, str(quantity.unit), lambda unit: quantity.to_value(unit.formula))


def _of_unyt(value: Any) -> _Quantity:
    return _Quantity(value.value, str(value.units), lambda unit: value.to_value(unit.formula))


def _of_brian(value: Any) -> _Quantity:
    """Brian keeps every value in SI units."""

    def to(unit: Unit) -> Any:
        powers = [value.dim.get_dimension(base) for base in ("m", "kg", "s", "A", "K", "mol", "cd")]
        if powers != [*unit.dimension.powers, 0, 0, 0]:
            raise ValueError
        return np.asarray(value) * float(1 / unit.size)

    return _Quantity(np.asarray(value), str(value.dim), to)


def _of_time_differences(value: Any) -> _Quantity:
    def to(unit: Unit) -> Any:
        if unit.dimension != units.TIME:
            raise ValueError
        return value / np.ones((), f"m8[{unit.symbol}]")

    return _Quantity(value / np.ones((), value.dtype), str(value.dtype), to)


def _of_a_label(numbers: Any, label: object) -> _Quantity:
    """An array that only names its unit, as one of xarray does."""
    numbers = np.asarray(numbers)
    return _Quantity(numbers, str(label), lambda unit: numbers * float(units.factor(str(label), unit)))


# By package: the attribute that its values with a unit have, and how to read them.
_PACKAGES: dict[str, tuple[str, Callable[[Any], _Quantity]]] = {
    "quantities": ("magnitude", _of_quantities),  # and so neo
    "pint": ("magnitude", _of_pint),
    "astropy": ("unit", _of_astropy),
    "unyt": ("value", _of_unyt),
    "brian2": ("dim", _of_brian),
}


def _packages(value: object) -> set[str]:
    return {str(each.__module__).partition(".")[0] for each in type(value).__mro__}


def _quantity(value: Any) -> _Quantity | None:
    packages = _packages(value)
    for package, (attribute, read) in _PACKAGES.items():
        if package in packages and getattr(value, attribute, None) is not None:
            return read(value)
    if "xarray" in packages and (inner := _quantity(value.data)):
        return inner
    if isinstance(value, np.ma.MaskedArray):
        return _quantity(value.data)
    if isinstance(value, datetime.timedelta):
        return _of_time_differences(np.asarray(getattr(value, "asm8", None) or np.timedelta64(value)))
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind == "m":
        return _of_time_differences(np.asarray(value))
    # The attributes of a pandas object may be its columns. Its unit, if it has one, is with its type.
    labelled = getattr(value, "dtype", None) if "pandas" in packages else value
    label = getattr(labelled, "units", None) or getattr(labelled, "unit", None)
    return None if label is None or callable(label) else _of_a_label(value, label)


def _is_date(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return kind == "M" or isinstance(value, datetime.date | datetime.time)


def _replaced(value: Any, by: Callable[[_Quantity], Any], in_text: bool) -> Any:
    """With every quantity in it replaced, however deep it lies. All else stays as it is."""
    if isinstance(value, str):
        found = units.VALUE.fullmatch(value.strip()) if in_text and "," not in value else None
        return by(_of_a_label(units.scaled(found[1], units.NO_UNIT.size), found[2])) if found and found[2] else value
    if isinstance(value, Sequence):
        if set(map(type, value)) <= _PLAIN:
            return value
        parts = [_replaced(each, by, in_text) for each in value]
        return tuple(parts) if isinstance(value, tuple) else parts
    if np.ma.is_masked(value):
        raise UnitError("it has masked values. Fill them in, or leave them out")
    if _is_date(value):
        raise UnitError("it holds dates or times of day. Subtract the time at which the trial starts")
    if quantity := _quantity(value):
        if np.ma.is_masked(quantity.numbers):
            return _replaced(quantity.numbers, by, in_text)
        return by(quantity)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind == "M":
            return _replaced(array, by, in_text)
        if array.dtype.kind in "OUT" and (parts := array.tolist()) is not value:
            return _replaced(parts, by, in_text)
    return value


def _in(unit: Unit, quantity: _Quantity) -> Any:
    refusal = UnitError(f"it is in {quantity.written[:40] or 'no unit'}. {units.needed(unit)}")
    if unit == units.CELSIUS:
        if quantity.written not in _TO_CELSIUS:
            raise refusal
        numbers = np.asarray(quantity.numbers) + _TO_CELSIUS[quantity.written]
    else:
        try:
            numbers = np.asarray(quantity.to(unit))
        except Exception:  # Each package has errors of its own.
            raise refusal from None
    # The last digit is the conversion's, and would turn an option of 0.07 mm into 70.00000000000001 µm.
    return float(f"{numbers:.15g}") if numbers.dtype.kind == "f" and not numbers.ndim else numbers


def converted(value: Any, name: str) -> Any:
    """What a user gave as `name`, in that name's unit. A plain number is taken to be in it already.

    In a mapping each entry goes by its own key, and one that is None is left to its default.
    """
    if isinstance(value, Mapping):
        return {key: converted(each, str(key)) for key, each in value.items() if each is not None}
    unit = units.unit_of(name)
    try:
        return _replaced(value, partial(_in, unit), in_text=unit != units.NO_UNIT)
    except UnitError as error:
        raise DendrobayesError(f"{name}: {error}.") from None


def in_any_unit(value: Any, name: str) -> Any:
    """The bare numbers of an argument whose unit is of no account, as long as it has only one."""
    seen: set[str] = set()

    def bare(quantity: _Quantity) -> Any:
        seen.add(quantity.written)
        if len(seen) > 1:
            raise UnitError(f"some values are in {' and some in '.join(sorted(seen))}. Give all in one unit")
        return quantity.numbers

    try:
        return _replaced(value, bare, in_text=False)
    except UnitError as error:
        raise DendrobayesError(f"{name}: {error}.") from None
