"""Array types, and users' numbers as arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dendrobayes_support.conversion import converted
from dendrobayes_support.errors import DendrobayesError

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def as_numbers(given: ArrayLike, name: str) -> FloatArray:
    """A copy of what a user gave as the argument `name`, in the unit that this name ends in."""
    try:
        given = converted(given, name)
        if np.iscomplexobj(given):
            raise TypeError
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise DendrobayesError(f"{name} must be real numbers, in rows of equal length.") from None
    if not np.isfinite(numbers).all():
        raise DendrobayesError(f"{name} must be finite, and holds NaN or infinity.")
    return numbers


def as_number(given: ArrayLike, name: str) -> float:
    """The same for an argument that is one number."""
    if (number := as_numbers(given, name)).ndim:
        raise DendrobayesError(f"{name} must be one number, and has the shape {list(number.shape)}.")
    return float(number)
