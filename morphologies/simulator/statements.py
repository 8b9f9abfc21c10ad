"""Formulas and statements, from the syntax tree of NEURON's parser to the engine's records.

NEURON compiles with another translator, nocmodl, and each record means what that one makes of it. Whatever is not
listed here becomes Unknown.
"""

import re
from typing import Any

from morphologies.engine import syntax
from morphologies.engine.syntax import ANYTHING, Block, Call, Formula, Name, Rate, Unknown

_COMPARISONS = ("<", "<=", ">", ">=")
_TESTS = (*_COMPARISONS, "==", "!=", "&&", "||", "!")
_IN_WORDS = {
    "Compartment": "a COMPARTMENT in a branch or a loop",
    "ConductanceHint": "a CONDUCTANCE in a branch or a loop",
    "LonDiffuse": "diffusion along it",
    "SolveBlock": "a SOLVE that is not directly in BREAKPOINT",
    "TableStatement": "a TABLE in a branch or a loop",
    "WhileStatement": "a while loop",
}
_WITHOUT_EFFECT = ("UnitState", "LocalListStatement", "LineComment", "BlockComment", "MutexLock", "MutexUnlock")
_WRAPPERS = ("WrappedExpression", "ExpressionStatement", "ProtectStatement")
_SET = re.compile(r"(\w+)\s*(?:\[[^=]*\])?\s*=(?!=)")
_PLAIN_C = re.compile(r"(\s*\w+\s*=[\w\s.+\-*/]*;)*")


def kind(node: Any) -> str:
    return node.get_node_type_name()


def unwrapped(node: Any, brackets: bool = True) -> Any:
    while (own := kind(node)) in _WRAPPERS or (brackets and own == "ParenExpression"):
        node = node.expression
    return node


def names(nodes: Any) -> tuple[str, ...]:
    return tuple(each.get_node_name() for each in nodes)


def declared(name: Any, length: Any = None) -> tuple[str, int | None]:
    """With its length, if it is an array."""
    length = name.length if kind(name) == "IndexedName" else length
    return name.get_node_name(), int(length.eval()) if length else None


def c_code(node: Any) -> str | None:
    return node.statement.eval().strip() if kind(node) == "Verbatim" else None


def unknown(node: Any, what: str = "") -> Unknown:
    """What it may do is judged by its text."""
    if (code := c_code(node)) is not None:
        # Plain assignments set only what they name. In C a LOCAL has a prefix.
        is_plain = _PLAIN_C.fullmatch(code) and "++" not in code and "--" not in code
        sets = [re.sub("^_[lz]", "", name) for name in _SET.findall(code)] if is_plain else [ANYTHING]
        return Unknown("C in a VERBATIM block", frozenset(sets))
    text = str(node)
    sets = [ANYTHING] if "VERBATIM" in text else _SET.findall(text)
    what = what or _IN_WORDS.get(kind(node), f"a statement of the kind {kind(node)}")
    return Unknown(what, frozenset(sets), frozenset(re.findall(r"\w+", text)))


def _name(node: Any) -> Name:
    match kind(node):
        case "VarName":
            return _name(node.name)._replace(entry=formula(node.index)) if node.index else _name(node.name)
        case "IndexedName":
            return Name(node.get_node_name(), formula(node.length))
    return Name(node.get_node_name())


def _primes(node: Any) -> int:
    while kind(node) in ("VarName", "IndexedName"):
        node = node.name
    return node.order.eval() if kind(node) == "PrimeName" else 0


def _is_plain_name(node: Any) -> bool:
    return not _primes(node) and not (kind(node) == "VarName" and node.at)


def _operator(node: Any) -> str | None:
    """Of a formula with two operands and no brackets around it."""
    node = unwrapped(node, brackets=False)
    return node.op.eval() if kind(node) == "BinaryExpression" else None


def _is_an_int_in_c(own: Formula) -> bool:
    if not isinstance(own, Call):
        return False
    return own.routine in _TESTS or (own.routine in ("+", "-", "*") and all(map(_is_an_int_in_c, own.arguments)))


def _binary(node: Any) -> Formula:
    operator = node.op.eval()
    operands = formula(node.lhs), formula(node.rhs)
    # The parser gives all comparisons one rank, and C binds == more loosely than <.
    if operator in _COMPARISONS and _operator(node.lhs) in ("==", "!="):
        return unknown(node, "a chain of comparisons without brackets")
    if operator == "/" and all(map(_is_an_int_in_c, operands)):
        return unknown(node, "a quotient of two tests, which C rounds to a whole number")
    return Call("pow" if operator == "^" else operator, operands)


def formula(node: Any) -> Formula:
    match kind(node := unwrapped(node)):
        case "Integer" | "Double":
            return float(node.eval())
        case "DoubleUnit":
            return formula(node.value)
        case "VarName" | "IndexedName" | "Name" if _is_plain_name(node):
            return _name(node)
        case "VarName" | "IndexedName" | "PrimeName":
            return unknown(node, f"a use of {node}")
        case "FunctionCall":
            name = node.get_node_name()
            arguments = [each for each in node.arguments if name != "printf" or kind(each) != "String"]
            return Call(name, tuple(map(formula, arguments)))
        case "UnaryExpression":
            return Call(node.op.eval(), (formula(node.expression),))
        case "BinaryExpression":
            return _binary(node)
    return unknown(node)


def _species(node: Any) -> syntax.Species:
    if node is None:
        return ()
    if kind(node) == "BinaryExpression":
        return _species(node.lhs) + _species(node.rhs)
    return ((node.value.eval() if node.value else 1, _name(node.name)),)


def _rate(node: Any) -> Rate:
    operator = _operator(node)
    if operator in _TESTS:
        return Rate(unknown(node, "a reaction whose rate is a test without brackets"))
    if operator not in ("+", "-"):
        return Rate(formula(node))
    node = unwrapped(node)
    return Rate(Call("-", (formula(node.rhs),)) if operator == "-" else formula(node.rhs), formula(node.lhs))


def _reaction(node: Any) -> syntax.Statement:
    left = _species(node.reaction1)
    match str(node.op).strip():
        case "<->":
            return syntax.Reaction(left, _species(node.reaction2), _rate(node.expression1), _rate(node.expression2))
        case "->" if node.reaction2 is None:
            return syntax.Reaction(left, (), Rate(formula(node.expression1)), Rate(0.0))
        case "<<":
            return syntax.Inflow(left[0][1], formula(node.expression1))
    return unknown(node)


def _branch(node: Any, later: list[Any], otherwise: Any) -> syntax.Branch:
    if later:
        rest = Block((_branch(later[0], later[1:], otherwise),))
    else:
        rest = block(otherwise.statement_block) if otherwise else Block()
    return syntax.Branch(formula(node.condition), block(node.statement_block), rest)


def _statement(node: Any) -> syntax.Statement:
    match kind(node):
        case "BinaryExpression" if node.op.eval() == "=" and _is_plain_name(node.lhs):
            return syntax.Assignment(_name(node.lhs), formula(node.rhs))
        case "DiffEqExpression" if _primes(node.expression.lhs) == 1:
            return syntax.Equation(_name(node.expression.lhs), formula(node.expression.rhs))
        case "IfStatement":
            return _branch(node, list(node.elseifs), node.elses)
        case "FromStatement":
            ends = formula(getattr(node, "from")), formula(node.to)
            stride = formula(node.increment) if node.increment else 1.0
            return syntax.Repetition(node.get_node_name(), *ends, stride, block(node.statement_block))
        case "StatementBlock":
            return block(node)
        case "ReactionStatement":
            return _reaction(node)
        case "Conserve":
            return syntax.Conservation(_species(node.react), formula(node.expr))
        case "FunctionCall" if isinstance(call := formula(node), Call):
            return call
    return unknown(node)


def steps(node: Any) -> list[Any]:
    """The statements of a block that may do something."""
    every = map(unwrapped, node.statements)
    return [each for each in every if kind(each) not in _WITHOUT_EFFECT and c_code(each) != ""]


def block(node: Any, chosen: list[Any] | None = None) -> Block:
    """With the `chosen` among its steps, if the caller takes care of the others."""
    lists = [each for each in node.statements if kind(each) == "LocalListStatement"]
    lengths = tuple(declared(each.name) for own in lists for each in own.variables)
    return Block(tuple(map(_statement, steps(node) if chosen is None else chosen)), lengths)
