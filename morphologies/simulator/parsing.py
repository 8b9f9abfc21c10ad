"""From the text of a mod file to the engine's records, through NEURON's own parser.

Each kind of block and of declaration is translated, or is known to have no effect on a step, or rules the file out.
"""

import functools
import os
import re
from typing import Any

from morphologies.engine import syntax
from morphologies.engine.effects import effects_of, parts
from morphologies.engine.syntax import NEURONS_OWN, Block, Call, Mechanism, Name, Routine, UnsupportedError
from morphologies.membranes.nmodl import ModFile
from morphologies.simulator import nocmodl
from morphologies.simulator.statements import block, c_code, declared, formula, kind, names, steps, unknown

_WITHOUT_EFFECT = (
    *("Model", "LineComment", "BlockComment", "UnitState", "IndependentBlock", "DestructorBlock"),
    *("Suffix", "ThreadSafe", "OntologyStatement"),
    "Verbatim",  # C between blocks runs only if a statement calls it.
)
_IN_WORDS = {
    "AfterBlock": "an AFTER block",
    "BbcorePointer": "a POINTER",
    "BeforeBlock": "a BEFORE block",
    "ConstructorBlock": "a CONSTRUCTOR",
    "External": "an EXTERNAL variable",
    "Pointer": "a POINTER",
    "RandomVarList": "a RANDOM variable",
}
_ROUTINES = {
    "DerivativeBlock": "DERIVATIVE",
    "DiscreteBlock": "DISCRETE",
    "FunctionBlock": "FUNCTION",
    "KineticBlock": "KINETIC",
    "LinearBlock": "LINEAR",
    "NonLinearBlock": "NONLINEAR",
    "ProcedureBlock": "PROCEDURE",
}
_RETURNS = re.compile(r"return\s+0\s*;")
# The parser wraps an integer to 32 bits, and C takes one that begins with 0 for octal. As a real number either is
# right in a formula, and is no longer parsed where an integer must stand.
_RISKY_INTEGER = re.compile(r"(?<![\w.])(?<![\d.][eE][+-])(\d{10,}|0\d+)(?![\d.]|[eE][+-]?\d)")
# These reach beyond their own block of C.
_DIRECTIVE = re.compile(r'^\s*#\s*(define|undef|pragma|include\s*")', re.MULTILINE)


def _method(solve: Any) -> str:
    return "STEADYSTATE" if solve.steadystate else solve.method.get_node_name() if solve.method else ""


def _table(node: Any) -> syntax.Table:
    ends = formula(getattr(node, "from")), formula(node.to)
    return syntax.Table(names(node.table_vars), names(node.depend_vars), *ends, getattr(node, "with").eval())


def _compartment(node: Any) -> syntax.Compartment:
    counter = node.index_name.get_node_name() if node.index_name else None
    return syntax.Compartment(counter, formula(node.volume), names(node.species))


def _routine(node: Any) -> Routine:
    keyword = _ROUTINES[kind(node)]
    own = steps(node.statement_block)
    # Old files end a procedure so, and it does nothing there.
    if own and keyword == "PROCEDURE" and _RETURNS.fullmatch(c_code(own[-1]) or ""):
        own.pop()
    table = next((_table(each) for each in own if kind(each) == "TableStatement"), None)
    compartments = tuple(_compartment(each) for each in own if kind(each) == "Compartment")
    body = block(node.statement_block, [each for each in own if kind(each) not in ("TableStatement", "Compartment")])
    if getattr(node, "solvefor", None):
        body = Block((syntax.Unknown("SOLVEFOR"), body))
    return Routine(keyword, names(getattr(node, "parameters", ())), body, table, compartments)


class _Translator:
    def __init__(self, name: str, text: str) -> None:
        self._mechanism = Mechanism(name)
        self._file = ModFile(name, text)
        self._range: set[str] = set()
        self._parameters: set[str] = set()
        self._on_events: list[syntax.Statement] = []

    @functools.cached_property
    def _translation(self) -> nocmodl.Translation:
        return nocmodl.translation(self._mechanism.name, self._file.text)

    def _other(self, node: Any) -> None:
        if kind(node) not in _WITHOUT_EFFECT:
            self._mechanism.beyond.append(_IN_WORDS.get(kind(node), f"a declaration of the kind {kind(node)}"))

    def _add_currents(self, currents: Any, sign: int) -> None:
        own = self._mechanism
        for name in currents:
            if name in own.currents or -sign in own.currents.values():
                own.beyond.append(f"a current {name} that is declared twice, or beside one of the other sign")
            own.currents[name] = sign

    def _interface(self, node: Any) -> None:
        own = self._mechanism
        match kind(node):
            case "Useion":
                use = syntax.IonUse(node.get_node_name(), names(node.readlist), names(node.writelist))
                own.ions.append(use)
                self._add_currents([name for name in use.writes if name == f"i{use.ion}"], 1)
            case "Nonspecific" | "ElectrodeCurrent" as which:
                self._add_currents(names(node.currents), 1 if which == "Nonspecific" else -1)
            case "Range":
                self._range.update(names(node.variables))
            case "Global":
                own.shared.update(names(node.variables))
            case _:
                self._other(node)

    def _breakpoint(self, node: Any) -> None:
        own = self._mechanism
        every = steps(node)
        own.solves += [(each.block_name.get_node_name(), _method(each)) for each in every if kind(each) == "SolveBlock"]
        found = block(node, [each for each in every if kind(each) not in ("SolveBlock", "ConductanceHint")])
        hints = [each for each in every if kind(each) == "ConductanceHint"]
        # NEURON heeds them only in a thread-safe mechanism. Each may name a LOCAL, so its value is kept apart.
        for hint in hints if hints and self._translation.is_thread_safe else ():
            key = f"conductance {len(own.conductances)}"
            own.conductances.append(syntax.Conductance(key, hint.ion.get_node_name() if hint.ion else None))
            own.lengths[key] = None
            keeping = syntax.Assignment(Name(key), Name(hint.conductance.get_node_name()))
            found = found._replace(statements=(*found.statements, keeping))
        own.breakpoint = found if own.breakpoint is None else Block((own.breakpoint, found))

    def _declare(self, name: Any, length: Any = None) -> str:
        text, size = declared(name, length)
        if text not in NEURONS_OWN:
            self._mechanism.lengths[text] = size
        return text

    def _add_locals(self, node: Any) -> None:
        """Those between blocks. They are one for all instances."""
        own = self._mechanism
        for each in node.variables:
            name = each.get_node_name()
            if name in own.lengths or name in NEURONS_OWN:
                own.beyond.append(f"a LOCAL {name} between its blocks, and another variable of that name")
            own.shared.add(self._declare(each.name))
            own.start_at_zero.add(name)

    def add(self, node: Any) -> None:
        own = self._mechanism
        match kind(node):
            case "NeuronBlock":
                for each in node.statement_block.statements:
                    self._interface(each)
            case "Define":
                own.constants[node.get_node_name()] = formula(node.value)
            case "UnitBlock":
                for each in (each for each in node.definitions if kind(each) == "FactorDef"):
                    name = each.get_node_name()
                    own.constants[name] = formula(each.value) if each.value else self._translation.constants[name]
            case "ConstantBlock":
                for each in node.statements:
                    own.constants[each.constant.get_node_name()] = formula(each.constant.value)
            case "ParamBlock":
                self._parameters.update(self._declare(each.name) for each in node.statements)
            case "AssignedBlock":
                own.start_at_zero.update(self._declare(each.name, each.length) for each in node.definitions)
            case "StateBlock":
                own.states += [self._declare(each.name, each.length) for each in node.definitions]
            case "LocalListStatement":
                self._add_locals(node)
            case "InitialBlock":
                own.initial = Block((*own.initial.statements, block(node.statement_block)))
            case "BreakpointBlock":
                self._breakpoint(node.statement_block)
            case "NetReceiveBlock":
                self._on_events.append(unknown(node))
            case "FunctionTableBlock":
                own.routines[node.get_node_name()] = Routine("FUNCTION_TABLE", (), Block())
            case which if which in _ROUTINES:
                own.routines[node.get_node_name()] = _routine(node)
            case _:
                self._other(node)

    def _find_effects(self) -> None:
        own = self._mechanism
        solves = [Call(name, ()) for name, _ in own.solves]
        in_initial = effects_of([own.initial], own.routines)
        in_a_step = effects_of([own.breakpoint or Block(), *solves], own.routines)
        own.set_in_initial = in_initial.sets
        own.set_in_a_step = in_a_step.sets | set(own.states)
        # The model's own code may have called any other routine, and any C may have run.
        uncalled = [Call(name, ()) for name in own.routines if name not in in_initial.calls | in_a_step.calls]
        from_outside = effects_of([*uncalled, *self._on_events], own.routines).sets
        own.named_in_c = set(re.findall(r"(?:\b_z)?(\w+)", " ".join(self._file.verbatim)))
        from_outside |= own.named_in_c
        own.start_at_zero -= from_outside | own.set_in_a_step
        for name in own.constants.keys() & (in_initial.sets | in_a_step.sets | from_outside):
            if self._file.assigns(name):
                del own.constants[name]
                own.lengths[name] = None
                own.shared.add(name)
        if own.currents and self._has_events_of_its_own(in_initial.calls):
            own.beyond.append("events of its own")
        for name in sorted(in_initial.sets.intersection(NEURONS_OWN) - {"v"}):
            own.beyond.append(f"an assignment to NEURON's own variable {name}")

    def _links_its_instances(self) -> bool:
        own = self._mechanism
        for name, routine in own.routines.items():
            if table := routine.table:
                named = effects_of([Call(name, ()), table.low, table.high], own.routines).names
                if named.difference(table.outputs, own.constants):
                    return True
        return not own.shared.isdisjoint(own.set_in_initial | own.set_in_a_step)

    def _has_events_of_its_own(self, called_in_initial: set[str]) -> bool:
        """NET_RECEIVE may have an INITIAL too, which runs for each NetCon, active or not."""
        if not self._on_events:
            return False
        on_events = effects_of(self._on_events, self._mechanism.routines).calls
        return "net_send" in called_in_initial | self._mechanism.named_in_c or {"INITIAL", "net_send"} <= on_events

    def _check_names(self) -> None:
        own = self._mechanism
        stored = (self._range - {"v"}).union(own.states)
        for name in sorted(stored.intersection(NEURONS_OWN)):
            own.beyond.append(f"a variable of its own that is named {name}")
        for name in (name for name, _ in (own.breakpoint or Block()).local_lengths if name in own.currents):
            own.beyond.append(f"a current {name} that is LOCAL")
        for name in own.states:
            # That is NEURON's name for the state's rate.
            own.lengths.pop(f"D{name}", None)

    def _check_structure(self) -> None:
        """For what NEURON's translator applies beyond the place where it stands."""
        own = self._mechanism
        for each in parts((own.breakpoint or (), *own.routines.values())):
            if isinstance(each, syntax.Unknown) and each.what.endswith("in a branch or a loop"):
                own.beyond.append(each.what)
        if any(isinstance(each, syntax.Unknown) and "SOLVE" in each.calls for each in parts(own.breakpoint or ())):
            own.beyond.append("a SOLVE in a branch or a loop")
        if sum(each.kind == "DERIVATIVE" for each in own.routines.values()) > 1 and self._file.has("cnexp"):
            own.beyond.append("METHOD cnexp and more than one DERIVATIVE block")
        for code in self._file.verbatim:
            if _DIRECTIVE.search(code) or len(re.findall(r"#\s*if", code)) != len(re.findall(r"#\s*endif", code)):
                own.beyond.append("C in a VERBATIM block that may change the meaning of other statements")

    def finished(self) -> Mechanism:
        own = self._mechanism
        of_ions = {name for use in own.ions for name in (*use.reads, *use.writes)}
        own.shared |= self._parameters - self._range - of_ions - set(own.currents) - set(own.states)
        own.shared -= set(NEURONS_OWN)
        own.lengths = dict.fromkeys(of_ions) | own.lengths
        own.halves_dt = self._file.has("(?:METHOD|STEADYSTATE)\\s+(?:sparse|derivimplicit|euler|runge)")
        if any(each.table for each in own.routines.values()):
            own.is_thread_safe = self._translation.is_thread_safe
        self._find_effects()
        own.links_its_instances = self._links_its_instances()
        self._check_names()
        self._check_structure()
        return own


def _syntax_tree(name: str, text: str) -> Any:
    if ModFile(name, text).has("INCLUDE"):
        # The parser would look for the file where we are now, and might find another.
        raise syntax.refusal(name, "an INCLUDE of a file that was not found beside it")
    try:
        # The module looks for a libpython, which only its solvers need.
        os.environ.setdefault("NMODL_PYLIB", "")
        from neuron.nmodl import NmodlDriver

        return NmodlDriver().parse_string(_RISKY_INTEGER.sub(r"\1.0", text))
    except (ImportError, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise UnsupportedError(f"the mechanism {name}, which NEURON's parser does not read: {cause}") from None


@functools.cache
def parsed(name: str, text: str) -> Mechanism:
    with syntax.left_to_neuron(f"the mechanism {name}"):
        program = _syntax_tree(name, text)
        translator = _Translator(name, text)
        for node in program.blocks:
            translator.add(node)
        return translator.finished()
