"""A kernel's formulas as C++."""

from collections.abc import Mapping, Sequence

from morphologies.engine.expressions import ARITHMETIC, TESTS, Expression, abscissae, variable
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


def _operation(node: Expression, operands: list[str]) -> str:
    if node.operation in ARITHMETIC or node.operation in TESTS:
        return f" {node.operation} ".join(operands)
    function = node.operation
    if function == "pow":
        base, exponent = node.operands
        if (base.is_number and base.label > 0) or (exponent.is_number and exponent.label % 1):
            function = "pow_by_log"
    return f"{function}({', '.join(operands)})"


def _grid(node: Expression) -> tuple[float, float, int]:
    low, high, intervals = (each.label for each in node.operands[1:])
    return low, high, int(intervals)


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
    grids: dict[tuple[float, float, int], str] = {}
    for node in nodes:
        if node.operation == "abscissa" and node not in read:
            if (grid := _grid(node)) not in grids:
                grids[grid] = f"grid{len(grids)}"
                lines.append(f"static const double {grids[grid]}[] = {{{str(abscissae(*grid).tolist())[1:-1]}}};")
            read[node] = f"abscissa({name[node.operands[0]]}, {grids[grid]})"
        formula = read.get(node) or _operation(node, [name[each] for each in node.operands])
        lines.append(f"const auto {name[node]} = {formula};")
    lines += [f"{target} {name[value]};" for target, value in stores]
    return _FUNCTION.format(first_slot=first_slot, width=width, body="\n        ".join(lines))
