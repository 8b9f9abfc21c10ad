"""Mod files in which NEURON does something that their text does not suggest, or that the engine cannot follow.

Compiling a file takes a second, so each holds many cases, and its parameter `kind` chooses one.
"""

from string import Template
from typing import NamedTuple


class Case(NamedTuple):
    file: str
    step: str = ""
    initial: str = ""
    hoc: str = ""  # after the mechanism is inserted everywhere, unless it is a point process
    refused: str = ""  # words of the note; none if the engine must run it
    second_order: bool = False


# Each sets y, which scales its current.
FILES = {
    "plain": """
NEURON { SUFFIX plain NONSPECIFIC_CURRENT i RANGE half, one, kept, twice }
UNITS { R = (k-mole) (joule/kelvin)  inches = (foot) -> (inch)  (crate) = (12)  gross = (crate crate) (1) }
PARAMETER { kind = 0  half = -60  whole = 3  one[1]  only[1] }
ASSIGNED { v i dt y x kept warmth start given each[3] latch twice }
STATE { m }
INITIAL { m = 0  kept = 0 $initial }
BREAKPOINT { LOCAL own  y = 1 $step  i = 1e-3*y*(v + 30) }
FUNCTION setting(value) { x = value  setting = 1 }
FUNCTION partial(u) { if (u < -60) { partial = 1 } }
FUNCTION halves(u) { if (u < -60) { halves = 1 }  if (u >= -60) { halves = 2 } }
FUNCTION goal(u) { goal = 1/(1 + exp((u + 90)/8)) }
PROCEDURE give(value) { given = value }
""",
    "linked": """
NEURON { SUFFIX linked NONSPECIFIC_CURRENT i RANGE half GLOBAL gate, scratch, warmth, made }
PARAMETER { kind = 0  half = -60  slope = 9  width = 9  count = 0 }
ASSIGNED { v i dt celsius y gate scratch warmth made left begun }
STATE { m }
LOCAL carried, last, done, factor
INITIAL { m = 0  if (done == 0) { done = 1  factor = 3 } $initial }
BREAKPOINT { SOLVE move METHOD cnexp  y = m $step  i = 1e-3*y*(v + 30) }
DERIVATIVE move {
    gate = 1/(1 + exp((v + 80)/9))
    carried = gate
    scratch = gate
    warmth = 2^((celsius - 10)/10)
    m' = (scratch - m)/2
}
FUNCTION removable(u) { TABLE FROM -100 TO 100 WITH 2000  removable = 0.02*(u + 60)/(1 - exp(-(u + 60)/10)) }
FUNCTION shifted(u) { TABLE DEPEND half FROM -150 TO 50 WITH 20  shifted = 1/(1 + exp((u - half)/9)) }
FUNCTION absent(u) { TABLE FROM -150 TO 50 WITH 20  absent = 1/(1 + exp((v + 60)/9)) }
FUNCTION timed(u) { TABLE FROM -150 TO 50 WITH 20  timed = 1 - exp(-dt*fabs(u)) }
FUNCTION lacking(u) { TABLE FROM -150 TO 50 WITH 20  lacking = 1/(1 + exp((u + 60)/slope)) }
FUNCTION listing(u) { TABLE DEPEND width FROM -150 TO 50 WITH 20  listing = 1/(1 + exp((u + 60)/width)) }
PROCEDURE fill(u) { TABLE made FROM -150 TO 50 WITH 20  made = u/100  left = u/50 }
""",
    "scheme": """
NEURON { SUFFIX scheme NONSPECIFIC_CURRENT i }
PARAMETER { kind = 0 }
ASSIGNED { v i up more flux inflow }
STATE { a b c }
INITIAL { a = 0.5  b = 0.3  c = 0.2 }
BREAKPOINT { SOLVE move METHOD sparse  i = 2e-3*(b + 2*c)*(v + 30) }
KINETIC move {
    up = 2/(1 + exp(-(v + 60)/20))
    more = 0
    ~ b <-> c (1, 2)
    flux = f_flux
    inflow = 0
    $step
    ~ a <-> b (more + up, (1 + more))
    ~ c << (inflow)
}
""",
    "binding": """
NEURON { SUFFIX binding NONSPECIFIC_CURRENT i RANGE size }
PARAMETER { kind = 0 }
ASSIGNED { v i up size speed }
STATE { a b c }
INITIAL { a = 1e-4  b = 3e-4  c = 1e-4  size = 1 }
BREAKPOINT { SOLVE move METHOD sparse  i = 2*(a + c)*(v + 30) }
KINETIC move {
    up = 2/(1 + exp(-(v + 60)/20))
    size = 1 + up
    COMPARTMENT size { a }
    $step
    ~ a << (4e-4*up - 5*a)
    ~ a + b <-> c (1e4*speed, speed)
}
""",
    "branched": """
NEURON { SUFFIX branched NONSPECIFIC_CURRENT i }
PARAMETER { kind = 0 }
ASSIGNED { v i }
STATE { a b }
INITIAL { a = 1 }
BREAKPOINT { SOLVE move METHOD sparse  i = 2e-3*b*(v + 30) }
KINETIC move { if (v < 900) { ~ a <-> b (1, 1) } }
""",
    "implicit": """
NEURON { SUFFIX implicit NONSPECIFIC_CURRENT i RANGE copy }
PARAMETER { kind = 0 }
ASSIGNED { v i dt goal copy rate is_moving }
STATE { m }
INITIAL { m = 0.3  copy = m }
BREAKPOINT { SOLVE move METHOD derivimplicit  i = 2e-3*m*(v + 30) }
DERIVATIVE move { goal = 1/(1 + exp(-(v + 60)/10))  is_moving = 1 $step  if (is_moving) { m' = rate } }
""",
    "doubled": """
NEURON { SUFFIX doubled NONSPECIFIC_CURRENT i }
PARAMETER { kind = 0 }
ASSIGNED { v i }
STATE { m }
BREAKPOINT { SOLVE move METHOD euler  i = 2e-3*m*(v + 30) }
DERIVATIVE move { if (v < -60) { m' = 1 - m } else { m' = -m } }
""",
    "product": """
NEURON { SUFFIX product NONSPECIFIC_CURRENT i }
PARAMETER { kind = 0 }
ASSIGNED { v i goal }
STATE { m n }
INITIAL { m = 0.3  n = 0.3 }
BREAKPOINT { i = 2e-3*(m + n)*(v + 30)  SOLVE move METHOD cnexp }
DERIVATIVE move { goal = 1/(1 + exp(-(v + 60)/10)) $step }
FUNCTION current() { current = m }
PROCEDURE aside() { m' = 1 }
""",
    "ions": """
NEURON {
    SUFFIX ions USEION camp READ ecamp WRITE campi VALENCE 0 USEION ca READ eca, cao WRITE cai, ica
    USEION k READ ko WRITE ek NONSPECIFIC_CURRENT i
}
PARAMETER { kind = 0 }
ASSIGNED { v i y ecamp campi eca cao cai ica ko ek }
INITIAL { campi = 0.1  cai = 1e-4  ek = -80 }
BREAKPOINT { y = 1 $step  ica = 0  i = 1e-3*y*(v + 30) }
""",
    "hinted": """
NEURON { SUFFIX hinted NONSPECIFIC_CURRENT i }
PARAMETER { kind = 0 }
ASSIGNED { v i y warmth }
INITIAL { warmth = 2 }
BREAKPOINT { LOCAL g  CONDUCTANCE g  y = 1 $step  g = 5e-3*y  i = g*(v + 30) }
FUNCTION warm(u) { TABLE FROM -150 TO 50 WITH 20  warm = warmth*fabs(u)/200 }
FUNCTION outer(u) { TABLE FROM -150 TO 50 WITH 20  outer = tanh(fabs(inner(u))) }
FUNCTION inner(u) { TABLE FROM -150 TO 50 WITH 20  inner = u/100 }
""",
    "Receiver": """
NEURON { POINT_PROCESS Receiver NONSPECIFIC_CURRENT i RANGE one, g }
PARAMETER { kind = 0  one[1] }
ASSIGNED { v i y area g }
BREAKPOINT { y = 1 $step  i = 0.01*(y + g)*(v + 30) }
NET_RECEIVE (weight) { g = g + weight }
""",
    "early": """
NEURON { SUFFIX early NONSPECIFIC_CURRENT i }
PARAMETER { kind = 0 }
ASSIGNED { v i y first second }
STATE { m n }
INITIAL { first = 2 }
INITIAL { $initial  second = 3 }
BREAKPOINT { y = 1  SOLVE follow }
BREAKPOINT { $step  i = 1e-3*y*(v + 30)  SOLVE lead }
PROCEDURE lead() { m = v/100 }
PROCEDURE follow() { n = m }
PROCEDURE leave() {
    if (v < -100) {
VERBATIM
return 0;
ENDVERBATIM
    }
    y = 2
}
""",
}
RECEIVER = "soma first = new Receiver(1)\n"
UNEVEN = "dend half_linked = -90"
FROM_C = "\nVERBATIM\n{}\nENDVERBATIM\n".format

CASES = {
    # Formulas
    "a long integer": Case("plain", "y = 30000000000*1e-10 + 010"),
    "signs and powers": Case("plain", "y = -2^2 + 2^3^0.5 + 2^-1*3 - -v/100 - !v^2 + 1/2"),
    "a chain of unlike comparisons": Case("plain", "y = v < -70 == v < -20", refused="a chain"),
    "a chain of like comparisons": Case("plain", "y = (-90.3 < v < 0.5) + (v > 0.3 || v < -99.3 && v < -120.3)"),
    "a quotient of tests": Case("plain", "y = (v < 0)/((v < 900) + (v < 999))", refused="a quotient of two tests"),
    "a constant test beside a changing one": Case("plain", "if (whole == 3 && v > -70.3 || whole < 1) { y = 2 }"),
    "a skipped operand": Case("plain", "x = 0  if (v > -70.3 && setting(2)) { y = 2 }  y = y + x"),
    "an argument of printf": Case("plain", 'x = 0  printf("", setting(2))  y = x'),
    "the value of at_time": Case("plain", "y = at_time(70)", refused="the value of at_time"),
    "an order of operands that matters": Case("plain", "x = 0  y = x*v + setting(2)", refused="another part reads"),
    "an order of operands that does not": Case("plain", "y = setting(1) + setting(2)"),
    "no number in a branch not taken": Case("plain", "if (v > 0) { y = sqrt(v)/9 } else { y = log(1 - v)/(v < 1) }"),
    "zero times no number": Case("plain", "x = 0*sqrt(v + 70.3)  if (x == 0) { y = 2 }"),
    "powers of a negative base": Case("plain", "y = (v/150)^11 + (v/150)^floor(2.5 + v/100) + (v - v)^(v < -70.3)"),
    "the ends of exp": Case("plain", "m = v  y = exp(20*m)/(1 + exp(20*m)) + (exp(9*m) == 0)"),
    "the log of zero": Case("plain", "y = 1 + (log(v > -70.3) < -1000)"),
    "a jump at rest": Case("plain", "x = exp(v/200)  if (v > -64.01) { x = 3*x }  y = 1/x"),
    "a staircase": Case("plain", "y = 1 + floor(v/70)"),
    "a quotient that is whole": Case("plain", "y = floor(49*floor(v/70 + 3)/49)"),
    "a steep gate": Case("plain", "y = 1/(1 + exp((v + 64)/0.05))"),
    "a function that is not known": Case("plain", "y = erf(v)", refused="a call of erf"),
    # Statements
    "a loop with a stride": Case("plain", "FROM j = 1 TO 7/2*2 BY whole { each[j/2] = j  y = y + each[j/2]/2 }"),
    "an index beyond the end": Case("plain", "if (v > 900) { y = each[whole] }", refused="beyond the array's ends"),
    "a LOCAL that is not set": Case("plain", "if (v > 900) { y = own }", refused="before it is set, own"),
    "a function without a value": Case("plain", "if (v > 900) { y = partial(v) }", refused="partial that gives it no"),
    "a function in two halves": Case("plain", "y = halves(v + 0.3)"),
    "an assignment to v": Case("plain", "v = v + 10  y = goal(v)"),
    "an assignment to a state's start": Case("plain", "m0 = v", refused="own variable m0"),
    "arrays of one": Case("plain", "y = one[0] + only[0]", hoc="soma one_plain[0] = 2\nonly_plain[0] = 1"),
    "a state that BREAKPOINT advances": Case("plain", "kept = kept + dt*(goal(v) - kept)/8  y = kept/10"),
    "two blocks of a kind": Case("early", "y = y*first*second"),
    "two SOLVEs": Case("early", "y = 1 + m - n"),
    "a return from a branch": Case("early", "leave()", refused="C in a VERBATIM block"),
    "a CONDUCTANCE that is not the slope": Case("hinted", "y = 1/(1 + exp(-(v + 60)/9))"),
    # What NEURON does not show
    "constants from the database": Case("plain", "y = warmth", "warmth = R/inches + gross/100"),
    "a statement of INITIAL that matters": Case("plain", "y = warmth", "warmth = erf(1)", refused="reads warmth"),
    "a statement of INITIAL that does not": Case("plain", "y = warmth", "warmth = 2  while (m < 1) { m = m + 1 }"),
    "plain C in INITIAL": Case("early", "y = first", FROM_C("y = 1;")),
    "C that may leave INITIAL": Case("early", "y = second", FROM_C("if (v > 900) return;"), refused="reads second"),
    "the potential at the start": Case("plain", "y = start/80", "start = v", refused="start that NEURON does not show"),
    "a value given from outside": Case("plain", "y = given", refused="given that NEURON does not show"),
    "a hidden memory": Case("plain", "if (v < -75) { latch = 2 }  y = latch", refused="latch that keeps its value"),
    # What all segments share
    "a GLOBAL as scratch": Case("linked", "scratch = m*m  y = scratch"),
    "a GLOBAL from another block": Case("linked", "y = gate", refused="GLOBAL gate that one segment writes"),
    "a LOCAL from another block": Case("linked", "y = carried", refused="LOCAL carried that one segment writes"),
    "a parameter that counts": Case("linked", "count = count + 1  y = 1/count", refused="GLOBAL count that one"),
    "a GLOBAL of a single segment": Case("linked", "y = gate", hoc="dend uninsert linked"),
    "a GLOBAL that is the same for all": Case("linked", "y = warmth*m"),
    "a LOCAL that is set once": Case("linked", "y = factor*m"),
    "a LOCAL that each segment starts": Case("linked", "y = last", "last = half/60", UNEVEN, "one last for all"),
    "a table through 0 / 0": Case("linked", "y = removable(v)"),
    "a table through 0 / 0 of a state": Case("linked", "y = removable(100*m - 100)"),
    "a table of an even parameter": Case("linked", "y = shifted(v)"),
    "a table of an uneven parameter": Case("linked", "y = shifted(v)", hoc=UNEVEN, refused="depends on half"),
    "no table of an uneven parameter": Case("linked", "y = shifted(v)", hoc=f"{UNEVEN}\nusetable_linked = 0"),
    "a table that ignores its argument": Case("linked", "y = absent(v)", refused="though it depends on v"),
    "a table whose DEPEND lacks dt": Case("linked", "y = timed(v)", refused="DEPEND lacks dt"),
    "a stale table": Case("linked", "y = lacking(v)", hoc="finitialize()\nslope_linked += 5", refused="filled before"),
    "a renewed table": Case("linked", "y = listing(v)", hoc="finitialize()\nwidth_linked += 5"),
    "a table that is filled too early": Case("hinted", "y = outer(v)", refused="fills before the one in inner"),
    "a table of what INITIAL sets": Case("hinted", "y = warm(v)", refused="DEPEND lacks warmth"),
    "a table in INITIAL": Case("linked", "y = begun", "begun = shifted(-70)", UNEVEN, "one TABLE in shifted"),
    "no table in INITIAL": Case("linked", "y = begun", "begun = shifted(-75)", "usetable_linked = 0"),
    "what a table leaves out": Case("linked", "fill(v)  y = made + left", refused="leaves out left"),
    # Methods
    "a rate that is a sum": Case("scheme", "more = 0.1"),
    "a scheme in second-order steps": Case("scheme", second_order=True),
    "a rate of a state": Case("scheme", "up = 20*up*a"),
    "an inflow of a state": Case("scheme", "inflow = 5*up - 30*c"),
    "an inflow of the last flux": Case("scheme", "inflow = flux/4 + 1 - 9*c"),
    "an inflow in a branch": Case("scheme", "inflow = 1 - 9*c  if (v < -90.3) { ~ b << (2) }"),
    "a reaction in a branch": Case("branched", refused="a reaction in a branch"),
    "small amounts that bind": Case("binding", "speed = 1"),
    "stiff binding": Case("binding", "speed = 1000"),
    "a stiff equation": Case("implicit", "rate = 300*(goal - m*m*m)"),
    "a copy of the state": Case("implicit", "rate = 2*(goal - copy)  copy = m"),
    "dt in an equation": Case("implicit", "rate = 100*dt*(goal - m)", second_order=True),
    "an equation in a branch": Case("implicit", "rate = goal - m  is_moving = v < 0", refused="for m that some steps"),
    "an assignment to the state": Case("implicit", "rate = goal - m  if (m > 9) { m = 9 }", refused="a state that it"),
    "two equations for a state": Case("doubled", refused="more than one equation for m"),
    "a state that was just advanced": Case("product", "m' = 9*(goal - m)  n' = 9*(m - n)"),
    "a state behind a function": Case("product", "m' = 9*(goal - current()) - m"),
    "an equation in a procedure": Case("product", "aside()", refused="outside the block that it solves"),
    "a square under cnexp": Case("product", "m' = -m*m", refused="not linear, under METHOD cnexp"),
    # Ions
    "an ion without charge": Case("ions", "campi = 1 + v/200  y = campi + ecamp"),
    "an ion that has run out": Case("ions", "cai = 0  y = eca/1e6"),
    "a reversal potential that follows": Case("ions", "cai = 1e-4*exp(v/50)  y = eca/100"),
    "one that does not": Case(
        "ions", "cai = 1e-4*exp(v/50)  y = eca/100", hoc='dend ion_style("ca_ion", 3, 2, 1, 0, 1)'
    ),
    "an ion's copy that is set": Case("ions", "cao = cao + 1  y = cao"),
    "a reversal potential that is only written": Case("ions", "y = ek/80"),
    # Point processes
    "the area of a section's end": Case("Receiver", "y = area/100 + one[0]", hoc=RECEIVER + "first.one[0] = 1"),
    "events from a NetStim": Case(
        "Receiver",
        hoc=RECEIVER + "second = new NetStim()\nthird = new NetCon(second, first)",
        refused="receives events through a NetCon",
    ),
}


def kind_of(name):
    return list(CASES).index(name) + 1


def with_cases(file):
    def chosen(block):
        own = {name: getattr(case, block) for name, case in CASES.items() if case.file == file}
        return "".join(f"\nif (kind == {kind_of(name)}) {{ {text} }}" for name, text in own.items() if text) + "\n"

    return Template(FILES[file]).substitute(step=chosen("step"), initial=chosen("initial"))


_PROCESS = "NEURON { POINT_PROCESS Own NONSPECIFIC_CURRENT i } ASSIGNED { v i } STATE { g } BREAKPOINT { i = g*v }\n"
_WATCH = "NET_RECEIVE (w) { WATCH (v > -50) 2  g = g + 1 }\n"
_SOLVED = "STATE { m n } BREAKPOINT { SOLVE one METHOD cnexp SOLVE two METHOD euler }"
# Files that are ruled out wherever the cause stands, with words of the note.
RULED_OUT = [
    (_PROCESS + _WATCH + "INITIAL { net_send(0, 1) }", "events of its own"),
    (_PROCESS + "INITIAL { start() } PROCEDURE start() { net_send(0, 1) }" + _WATCH, "events of its own"),
    (_PROCESS + "INITIAL { net_send(70, 1) } NET_RECEIVE (w) { g = 1 }", "events of its own"),
    (_PROCESS + "NET_RECEIVE (w) { INITIAL { net_send(70, 1) } g = 1 }", "events of its own"),
    (_PROCESS + "CONSTRUCTOR { g = 1 }", "a CONSTRUCTOR"),
    (_PROCESS + "AFTER SOLVE { g = 1 }", "an AFTER block"),
    (_PROCESS + "NEURON { EXTERNAL gate_other }", "an EXTERNAL variable"),
    (_PROCESS + "NEURON { ELECTRODE_CURRENT j }", "one of the other sign"),
    (_PROCESS + "NEURON { RANGE celsius }", "named celsius"),
    (_PROCESS + "INITIAL { celsius = 37 }", "NEURON's own variable celsius"),
    (_PROCESS + "LOCAL g", "a LOCAL g between its blocks"),
    (_PROCESS + 'INCLUDE "units.inc"', "an INCLUDE"),
    (_PROCESS + FROM_C("#define exp expf"), "may change the meaning of other statements"),
    (_PROCESS + "ASSIGNED { x[9] } INITIAL { x[010] = 1 }", "parser does not read"),
    (_PROCESS + "PROCEDURE p() { } BREAKPOINT { if (0) { SOLVE p } }", "a SOLVE in a branch"),
    (_PROCESS + "KINETIC k { if (0) { COMPARTMENT 2 { g } } ~ g << (1) }", "a COMPARTMENT in a branch"),
    (_PROCESS + _SOLVED + "DERIVATIVE one { m' = -m } DERIVATIVE two { n' = -n }", "more than one DERIVATIVE"),
]
