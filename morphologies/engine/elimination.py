"""A small system of linear equations, solved in formulas."""

from morphologies.engine.expressions import Expression


def solution(matrix: list[list[Expression]], right: list[Expression]) -> list[Expression]:
    """By elimination without pivoting, which an implicit step's heavy diagonal allows. Zeros cost nothing."""
    size = len(right)
    for k in range(size):
        for row in range(k + 1, size):
            factor = matrix[row][k] * (1 / matrix[k][k])
            matrix[row] = [own - factor * pivots for own, pivots in zip(matrix[row], matrix[k], strict=True)]
            right[row] -= factor * right[k]
    for k in reversed(range(size)):
        for column in range(k + 1, size):
            right[k] -= matrix[k][column] * right[column]
        right[k] *= 1 / matrix[k][k]
    return right
