"""A kernel's formulas as C++."""

from collections.abc import Mapping, Sequence

from morphologies.engine.expressions import ARITHMETIC, TESTS, Expression, variable
from morphologies.engine.records import LANES

_FUNCTION = """#include "lanes.hpp"

extern "C" void advance(Index count, const Index* places, Node* __restrict nodes, Lanes* __restrict memory,
                        const double* __restrict table, double time) {{
    for (Index member = 0; member < count; ++member) {{
        Lanes* own = memory + {first_slot} + member * {width};
        Node& node = nodes[places[member]];
        {body}
    }}
}}
"""


def padded(columns: int) -> int:
    """A table's rows are read a vector at a time."""
    return -(-columns // LANES) * LANES


def _number(value: float) -> str:
    literal = repr(value).replace("inf", "__builtin_inf()").replace("nan", '__builtin_nan("")')
    return f"splat({literal})"


def _operation(operation: str, operands: list[str]) -> str:
    if operation in ARITHMETIC or operation in TESTS:
        return f" {operation} ".join(operands)
    return f"{operation}({', '.join(operands)})"


def cpp_source(
    nodes: Sequence[Expression],
    given: Mapping[Expression, str],
    columns: Sequence[Expression],
    stores: Sequence[tuple[str, Expression]],
    first_slot: int,
    width: int,
) -> str:
    """`nodes` are in order. Each is a number, is `given` as code, is one of the table's `columns`, or is computed."""
    read = {variable("v"): "node.v", variable("t"): "splat(time)", **given}
    read |= {node: _number(node.label) for node in nodes if node.is_number}
    read |= {node: f"row[{k}]" for k, node in enumerate(columns)}
    name = {node: f"x{k}" for k, node in enumerate(nodes)}
    lines = [f"Lanes row[{padded(len(columns))}];", "look_up(table, node.v, row);"] if columns else []
    for node in nodes:
        formula = read.get(node) or _operation(node.operation, [name[each] for each in node.operands])
        lines.append(f"const auto {name[node]} = {formula};")
    lines += [f"{target} {name[value]};" for target, value in stores]
    return _FUNCTION.format(first_slot=first_slot, width=width, body="\n        ".join(lines))
