"""NMODL's operators and built-in functions, on formulas. A test gives a test, which counts as 1 or 0 in arithmetic."""

from morphologies.engine.expressions import ARITHMETIC, FUNCTIONS, ONE, TESTS, ZERO, Expression, apply

# All that the engine knows, each with its number of operands. The interpreter has && and ||, which may skip one.
BUILT_IN = {
    *((name, 2 if name in ("pow", "fmod") else 1) for name in FUNCTIONS),
    *((name, 2) for name in (*ARITHMETIC, "<", "<=", ">", ">=", "==", "!=")),
    ("-", 1),
    ("!", 1),
}
_OPPOSITES = {"<": "<=", "<=": "<", "==": "!=", "!=": "=="}


def truth(value: Expression) -> Expression:
    return value if value.operation in TESTS else apply("!=", value, 0)


def as_number(value: Expression) -> Expression:
    return apply("where", value, ONE, ZERO) if value.operation in TESTS else value


def negation(value: Expression) -> Expression:
    return apply("==", as_number(value), 0)


def operated(operator: str, operands: list[Expression]) -> Expression:
    operands = list(map(as_number, operands))
    first = operands[0]
    last = operands[-1]
    if operator == "!":
        return negation(first)
    if operator == "-" and len(operands) == 1:
        return -first
    if operator in (">", ">="):
        return apply(operator.replace(">", "<"), last, first)
    if operator == "/" and first is ZERO:
        return _times_zero(1 / last)
    if operator == "*" and ZERO in operands:
        return _times_zero(last if first is ZERO else first)
    return apply(operator, *operands)


def _times_zero(value: Expression) -> Expression:
    """It is NaN if the value is not finite. A product would be simplified to 0, and hide that."""
    return value - value


def _are_opposite(first: Expression, second: Expression) -> bool:
    if _OPPOSITES.get(first.operation) != second.operation:
        return False
    return first.operands == (second.operands[::-1] if "<" in first.operation else second.operands)


def _given(value: Expression, condition: Expression, holds: bool) -> Expression:
    while value.operation == "where":
        own, if_so, if_not = value.operands
        if own is not condition and not _are_opposite(own, condition):
            break
        value = if_so if holds == (own is condition) else if_not
    return value


def either(condition: Expression, if_so: Expression, if_not: Expression) -> Expression:
    """After 'if (v < 0) {x = 1}' and 'if (v >= 0) {x = 2}', nothing is left of what x was before."""
    if if_so is if_not:
        return if_so
    return apply("where", condition, _given(if_so, condition, True), _given(if_not, condition, False))
