"""From the text of a mod file to the engine's records, through NEURON's own parser."""

import functools
import math
import os
import re
from typing import Any

from morphologies.engine import syntax
from morphologies.engine.syntax import Block, Call, Formula, Mechanism, Name, Routine, Unknown, UnsupportedError

_FARADAY = 96485.33212331001
_GAS = 8.31446261815324
# The constants that UNITS blocks take from NEURON's database, by name and unit.
_CONSTANTS = {
    "faraday": {"coul": _FARADAY, "kilocoul": _FARADAY / 1e3, "10000coul": _FARADAY / 1e4},
    "k-mole": {"joule/degC": _GAS, "joule/degK": _GAS, "joule/K": _GAS, "mV-coul/degC": 1e3 * _GAS},
    "pi": {"1": math.pi},
}
_BEYOND = {
    "Pointer": "a POINTER",
    "BbcorePointer": "a POINTER",
    "RandomVarList": "a RANDOM variable",
    "BeforeBlock": "a BEFORE block",
    "AfterBlock": "an AFTER block",
}
_IN_WORDS = {"Verbatim": "C in a VERBATIM block", "WhileStatement": "a while loop", "LonDiffuse": "diffusion along it"}
_NO_STEPS = ("UnitState", "LocalListStatement", "TableStatement", "ConductanceHint", "LineComment", "BlockComment")
_WRAPPERS = ("WrappedExpression", "ParenExpression", "ExpressionStatement", "ProtectStatement")
_RETURNS = re.compile(r"\s*return\s+0\s*;\s*")


def _kind(node: Any) -> str:
    return node.get_node_type_name()


def _unwrapped(node: Any) -> Any:
    while _kind(node) in _WRAPPERS:
        node = node.expression
    return node


def _c_code(node: Any) -> str | None:
    return node.statement.eval().strip() if _kind(node) == "Verbatim" else None


def _names(nodes: Any) -> tuple[str, ...]:
    return tuple(each.get_node_name() for each in nodes)


def _name(node: Any) -> Name:
    match _kind(node):
        case "VarName":
            return _name(node.name)._replace(entry=_formula(node.index)) if node.index else _name(node.name)
        case "IndexedName":
            return Name(node.get_node_name(), _formula(node.length))
    return Name(node.get_node_name())


def _formula(node: Any) -> Formula:
    match _kind(node := _unwrapped(node)):
        case "Integer" | "Double" | "Float":
            return float(node.eval())
        case "DoubleUnit":
            return _formula(node.value)
        case "VarName" | "IndexedName" | "Name":
            return _name(node)
        case "FunctionCall":
            return Call(node.get_node_name(), tuple(map(_formula, node.arguments)))
        case "UnaryExpression":
            operand = _formula(node.expression)
            return Call("*", (operand, -1.0)) if node.op.eval() == "-" else Call("!", (operand,))
        case "BinaryExpression":
            return Call(node.op.eval().replace("^", "pow"), (_formula(node.lhs), _formula(node.rhs)))
    return Unknown(_IN_WORDS.get(_kind(node), f"a statement of the kind {_kind(node)}"))


def _species(node: Any) -> syntax.Species:
    if node is None:
        return ()
    if _kind(node) == "BinaryExpression":
        return _species(node.lhs) + _species(node.rhs)
    return ((node.value.eval() if node.value else 1, _name(node.name)),)


def _reaction(node: Any) -> syntax.Reaction:
    if "<<" in str(node.op):
        return syntax.Reaction((), _species(node.reaction1), _formula(node.expression1), 0.0)
    backward = _formula(node.expression2) if node.expression2 else 0.0
    return syntax.Reaction(_species(node.reaction1), _species(node.reaction2), _formula(node.expression1), backward)


def _constant(node: Any) -> Formula:
    if node.value:
        return _formula(node.value)
    name = node.unit1.get_node_name().strip()
    unit = re.sub(r"\s|(?<=coul)ombs?", "", node.unit2.get_node_name())
    return _CONSTANTS.get(name, {}).get(unit) or Unknown(f"the constant ({name}) in units of ({unit})")


class _Translator:
    def __init__(self, name: str) -> None:
        self.mechanism = Mechanism(name)
        self._in_initial = False

    def _assigning(self, target: Any) -> Name:
        if not self._in_initial:
            self.mechanism.assigned.add(target.get_node_name())
        return _name(target)

    def _declare(self, name: Any, length: Any = None) -> None:
        if length := name.length if _kind(name) == "IndexedName" else length:
            self.mechanism.lengths[name.get_node_name()] = int(length.eval())

    def _branch(self, node: Any, later: list[Any], otherwise: Any) -> syntax.Branch:
        if later:
            rest = Block((self._branch(later[0], later[1:], otherwise),))
        else:
            rest = self._block(otherwise.statement_block) if otherwise else Block()
        return syntax.Branch(_formula(node.condition), self._block(node.statement_block), rest)

    def _statement(self, node: Any) -> syntax.Statement:
        match _kind(node):
            case "BinaryExpression":
                return syntax.Assignment(self._assigning(node.lhs), _formula(node.rhs))
            case "DiffEqExpression":
                return syntax.Equation(_name(node.expression.lhs), _formula(node.expression.rhs))
            case "IfStatement":
                return self._branch(node, list(node.elseifs), node.elses)
            case "FromStatement" if not node.increment:
                ends = _formula(getattr(node, "from")), _formula(node.to)
                return syntax.Repetition(node.get_node_name(), *ends, self._block(node.statement_block))
            case "ReactionStatement":
                return _reaction(node)
            case "Conserve":
                return syntax.Conservation(_species(node.react), _formula(node.expr))
            case "Compartment":
                counter = node.index_name.get_node_name() if node.index_name else None
                return syntax.Compartment(counter, _formula(node.volume), _names(node.species))
        found = _formula(node)
        return found if isinstance(found, Call | Unknown) else Unknown("a formula in place of a statement")

    def _block(self, node: Any, without: str = "") -> Block:
        every = [_unwrapped(each) for each in node.statements]
        declared = [each for own in every if _kind(own) == "LocalListStatement" for each in own.variables]
        steps = [each for each in every if _kind(each) not in (*_NO_STEPS, without) and _c_code(each) != ""]
        # Old files end a procedure so, and it does nothing there.
        if steps and _RETURNS.fullmatch(_c_code(steps[-1]) or ""):
            steps.pop()
        return Block(tuple(map(self._statement, steps)), _names(declared))

    def _routine(self, node: Any) -> Routine:
        table = None
        for own in node.statement_block.statements:
            if _kind(own) == "TableStatement":
                ends = _formula(getattr(own, "from")), _formula(own.to)
                table = syntax.Table(_names(own.table_vars), *ends, getattr(own, "with").eval())
        return Routine(_names(getattr(node, "parameters", ())), self._block(node.statement_block), table)

    def _interface(self, node: Any) -> None:
        own = self.mechanism
        match _kind(node):
            case "Useion":
                own.ions.append(
                    use := syntax.IonUse(node.get_node_name(), _names(node.readlist), _names(node.writelist))
                )
                own.currents |= dict.fromkeys({f"i{use.ion}"} & set(use.writes), 1)
            case "Nonspecific" | "ElectrodeCurrent" as kind:
                own.currents |= dict.fromkeys(_names(node.currents), 1 if kind == "Nonspecific" else -1)
            case kind if kind in _BEYOND:
                own.beyond.append(_BEYOND[kind])

    def _breakpoint(self, node: Any) -> None:
        self.mechanism.breakpoint = self._block(node, without="SolveBlock")
        for own in map(_unwrapped, node.statements):
            if _kind(own) == "SolveBlock":
                method = "STEADYSTATE" if own.steadystate else own.method.get_node_name() if own.method else ""
                self.mechanism.solves.append((own.block_name.get_node_name(), method))

    def add(self, node: Any) -> None:
        own = self.mechanism
        self._in_initial = _kind(node) == "InitialBlock"
        match _kind(node):
            case "NeuronBlock":
                for each in node.statement_block.statements:
                    self._interface(each)
            case "Define":
                own.constants[node.get_node_name()] = _formula(node.value)
            case "UnitBlock":
                factors = [each for each in node.definitions if _kind(each) == "FactorDef"]
                own.constants |= {each.get_node_name(): _constant(each) for each in factors}
            case "ConstantBlock":
                own.constants |= {
                    each.constant.get_node_name(): _formula(each.constant.value) for each in node.statements
                }
            case "AssignedBlock" | "StateBlock" as kind:
                for each in node.definitions:
                    self._declare(each.name, each.length)
                own.states += _names(node.definitions) if kind == "StateBlock" else ()
                own.assigned.update(own.states)
            case "LocalListStatement":
                for each in node.variables:
                    self._declare(each.name)
            case "InitialBlock":
                own.initial = self._block(node.statement_block)
            case "BreakpointBlock":
                self._breakpoint(node.statement_block)
            case "ProcedureBlock" | "FunctionBlock" | "DerivativeBlock" | "KineticBlock":
                own.routines[node.get_node_name()] = self._routine(node)
            case "FunctionTableBlock":
                own.routines[node.get_node_name()] = Routine((), Block((Unknown("a FUNCTION_TABLE"),)))
            case "NetReceiveBlock" if re.search(r"\b(WATCH|net_send)\b", str(node)) and "net_send" in str(own.initial):
                own.beyond.append("events of its own")
            case kind if kind in _BEYOND:
                own.beyond.append(_BEYOND[kind])


@functools.cache
def parsed(name: str, text: str) -> Mechanism:
    try:
        # The module looks for a libpython, which only its solvers need.
        os.environ.setdefault("NMODL_PYLIB", "")
        from neuron.nmodl import NmodlDriver

        program = NmodlDriver().parse_string(text)
    except (ImportError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise UnsupportedError(f"the mechanism {name}, which NEURON's parser does not read: {cause}") from None
    translator = _Translator(name)
    for block in program.blocks:
        translator.add(block)
    return translator.mechanism
