"""Formulas as a graph in which equal parts are one object. They can be differentiated, and evaluated on arrays."""

import functools
import itertools
import math
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dendrobayes_support import forking
from dendrobayes_support.arrays import FloatArray

_LARGEST_EXPONENT = 700


def _exp(x: Any) -> Any:
    """NEURON's own neither overflows nor underflows."""
    if np.abs(x).max() <= _LARGEST_EXPONENT:
        return np.exp(x)
    return np.exp(np.minimum(x, _LARGEST_EXPONENT)) * (x >= -_LARGEST_EXPONENT)


@functools.lru_cache(maxsize=64)
def abscissae(low: float, high: float, intervals: int) -> FloatArray:
    """Of a TABLE. NEURON adds up the spacing, and so misses by a rounding error many a point where a rate is 0 / 0."""
    return np.append(low, np.full(intervals, (high - low) / intervals)).cumsum()


def _abscissa(entry: Any, low: float, high: float, intervals: float) -> Any:
    return abscissae(low, high, int(intervals)).take(np.nan_to_num(entry).astype(int), mode="clip")


# Each has a function of the same name, or an operator, in cpp/lanes.hpp.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("log", "log10", "sqrt", "fabs", "floor", "fmod")},
    **{name: getattr(np, name) for name in ("sin", "cos", "sinh", "cosh", "tanh")},
    "exp": _exp,
    "pow": np.power,
    "atan": np.arctan,
}
ARITHMETIC: dict[str, Callable[..., Any]] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
TESTS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
COSTLY = {*FUNCTIONS, "/"} - {"fabs"}
JUMPING = {*TESTS, "floor", "fmod"}
_OTHERS = {"where": np.where, "alias": np.positive, "abscissa": _abscissa}
_OPERATIONS: dict[str, Any] = FUNCTIONS | ARITHMETIC | TESTS | _OTHERS
_UNKNOWN = "?"
_LARGEST_MULTIPLIED_POWER = 8


class Expression:
    """A number, a variable, or an operation. `label` is the number, the variable's name, or an alias's tag."""

    operation: str
    operands: tuple["Expression", ...]
    label: Any
    variables: frozenset[str]  # all that it depends on
    serial: int  # It is younger than its operands, so a search for a part can skip all that is older.

    def __add__(self, other: "Operand") -> "Expression":
        return apply("+", self, other)

    def __sub__(self, other: "Operand") -> "Expression":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Expression":
        return apply("-", other, self)

    def __mul__(self, other: "Operand") -> "Expression":
        return apply("*", self, other)

    def __truediv__(self, other: "Operand") -> "Expression":
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> "Expression":
        return apply("/", other, self)

    def __neg__(self) -> "Expression":
        return self * -1.0

    @property
    def is_number(self) -> bool:
        return self.operation == "number"


Operand = Expression | float
_known: "weakref.WeakValueDictionary[Any, Expression]" = weakref.WeakValueDictionary()
_serials = itertools.count()


def _node(operation: str, operands: tuple[Expression, ...] = (), label: Any = None) -> Expression:
    with forking.lock:
        if (node := _known.get(key := (operation, label, *map(id, operands)))) is None:
            node = _known[key] = Expression()
            node.operation = operation
            node.operands = operands
            node.label = label
            node.serial = next(_serials)
            own = [label] if operation == "variable" else []
            node.variables = frozenset(own).union(*(each.variables for each in operands))
        return node


def number(value: float) -> Expression:
    return _node("number", label=float(value) + 0.0)


def variable(name: str) -> Expression:
    return _node("variable", label=name)


def unknown(why: str) -> Expression:
    """A value that NEURON has and we do not. It is harmless unless a current comes to depend on it."""
    return variable(_UNKNOWN + why)


def why_unknown(names: Iterable[str]) -> str | None:
    """Of the first such value among these variables."""
    return min((name.removeprefix(_UNKNOWN) for name in names if name.startswith(_UNKNOWN)), default=None)


def alias(value: Expression, tag: str) -> Expression:
    """The same value as an object of its own, so that a derivative can be taken by just this use of it."""
    return _node("alias", (value,), tag)


ZERO = number(0)
ONE = number(1)


def _power(base: Expression, exponent: int) -> Expression:
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent < 2:
        return base if exponent else ONE
    half = _power(base, exponent // 2)
    return half * half * _power(base, exponent % 2)


def _simplified(operation: str, operands: tuple[Expression, ...]) -> Expression | None:
    first = operands[0]
    last = operands[-1]
    if operation == "where" and (first.is_number or operands[1] is last):
        return last if first is ZERO else operands[1]
    if all(each.is_number for each in operands):
        with np.errstate(all="ignore"):
            return number(_OPERATIONS[operation](*(each.label for each in operands)))
    if operation in ("&", "|") and (first.is_number or last.is_number):
        fixed, other = (first, last) if first.is_number else (last, first)
        return other if (fixed is ZERO) == (operation == "|") else fixed
    if (operation in "+-" and last is ZERO) or (operation in "*/" and (last is ONE or first is ZERO)):
        return first
    if (operation == "+" and first is ZERO) or (operation == "*" and (first is ONE or last is ZERO)):
        return last
    if operation == "pow" and last.is_number and last.label % 1 == 0 and abs(last.label) <= _LARGEST_MULTIPLIED_POWER:
        return _power(first, int(last.label))
    return None


def apply(operation: str, *operands: Operand) -> Expression:
    nodes = tuple(each if isinstance(each, Expression) else number(each) for each in operands)
    return _simplified(operation, nodes) or _node(operation, nodes)


def in_order(
    results: Iterable[Expression], is_given: Callable[[Expression], bool] = lambda _: False
) -> list[Expression]:
    """All that the results need, each after its operands. What `is_given` is listed without its own."""
    ordered: dict[Expression, None] = {}
    waiting = [(each, False) for each in reversed(list(results))]
    while waiting:
        node, has_operands = waiting.pop()
        if has_operands or is_given(node):
            ordered.setdefault(node)
        elif node not in ordered:
            waiting += [(node, True), *((each, False) for each in reversed(node.operands))]
    return list(ordered)


def _above(results: Iterable[Expression], parts: Collection[Expression]) -> list[Expression]:
    """In order: those of the parts that the results need, and at least all that lies between."""
    oldest = min((each.serial for each in parts), default=math.inf)
    return in_order(results, lambda each: each.serial < oldest or each in parts)


def substituted(results: Iterable[Expression], replacements: Mapping[Expression, Expression]) -> list[Expression]:
    results = list(results)
    found = dict(replacements)
    for node in _above(results, replacements):
        if node not in replacements and any(each in found for each in node.operands):
            found[node] = apply(node.operation, *(found.get(each, each) for each in node.operands))
    return [found.get(each, each) for each in results]


def evaluate(results: Iterable[Expression], values: Mapping[str, Any]) -> list[Any]:
    """On numbers or arrays for the variables."""
    results = list(results)
    found: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node in in_order(results):
            if node.operands:
                found[node] = _OPERATIONS[node.operation](*(found[each] for each in node.operands))
            else:
                found[node] = node.label if node.is_number else values[node.label]
    return [found[each] for each in results]


def _slope(node: Expression, slopes: list[Expression]) -> Expression:
    """By the chain rule, from the slopes of its operands."""
    first = node.operands[0]
    last = node.operands[-1]
    match node.operation:
        case "+" | "-":
            return apply(node.operation, *slopes)
        case "*":
            return slopes[0] * last + first * slopes[1]
        case "/":
            return (slopes[0] - node * slopes[1]) / last
        case "where":
            return apply("where", first, *slopes[1:])
        case "pow":
            return slopes[0] * last * apply("pow", first, last - 1) + slopes[1] * node * apply("log", first)
        case "fmod":
            return slopes[0] - slopes[1] * ((first - node) / last)
    outer: dict[str, Callable[[], Operand]] = {
        "exp": lambda: node,
        "log": lambda: 1 / first,
        "sqrt": lambda: 0.5 / node,
        "fabs": lambda: apply("where", apply("<", first, 0), -1, 1),
        "sin": lambda: apply("cos", first),
        "cos": lambda: -apply("sin", first),
        "tanh": lambda: 1 - node * node,
        "atan": lambda: 1 / (first * first + 1),
        "log10": lambda: 1 / (first * np.log(10)),
        "sinh": lambda: apply("cosh", first),
        "cosh": lambda: apply("sinh", first),
        "alias": lambda: 1,
    }
    return slopes[0] * outer.get(node.operation, lambda: 0)()


def derivatives(results: Iterable[Expression], by: Expression) -> list[Expression]:
    results = list(results)
    found = {by: ONE}
    for node in _above(results, {by}):
        if node is not by and any(each in found for each in node.operands):
            found[node] = _slope(node, [found.get(each, ZERO) for each in node.operands])
    return [found.get(each, ZERO) for each in results]


def depend_on(results: Iterable[Expression], parts: Iterable[Expression]) -> bool:
    sought = set(parts)
    return not sought.isdisjoint(_above(results, sought))


def are_linear(results: Iterable[Expression], slopes: Iterable[Expression], parts: Collection[Expression]) -> bool:
    """In these parts, given the slopes by them. A staircase has a constant slope too, so jumps count."""
    jumps = [node for node in _above(results, parts) if node.operation in JUMPING]
    return not depend_on([*slopes, *jumps], parts)


def variables_of(results: Iterable[Expression]) -> frozenset[str]:
    return frozenset[str]().union(*(each.variables for each in results))
