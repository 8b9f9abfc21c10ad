"""Mechanisms in the styles in which channels are published, each with the values that a test cell gives it."""

GATE = """
NEURON { SUFFIX gate USEION k READ ek WRITE ik RANGE gbar, half GLOBAL power }
PARAMETER { gbar = 0 (S/cm2) half = -40 (mV) power = 2 celsius = 99 (degC) }
ASSIGNED { v ek ik warmth goal tau }
STATE { n }
INITIAL { warmth = 2.3^((celsius - 20)/10)  rates()  n = goal }
BREAKPOINT { SOLVE move METHOD cnexp  ik = gbar*n^power*(v - ek) }
DERIVATIVE move { rates()  n' = warmth*(goal - n)/tau }
PROCEDURE rates() {
    v = v + 10
    goal = 1/(1 + exp(-(v - half)/9))
    if (v < -60) { tau = 3 } else if (v < 0 && !(v > -30)) { tau = 3 + (v + 60)/30 } else { tau = 4 - tanh(v/50 + 0.6) }
    v = v - 10
}
"""
STEPPED = """
NEURON { SUFFIX stepped USEION k READ ek WRITE ik RANGE gbar GLOBAL goal }
PARAMETER { gbar = 0 (S/cm2) }
ASSIGNED { v dt ek ik goal }
STATE { n }
LOCAL share
INITIAL { rates(v)  n = goal }
BREAKPOINT { SOLVE move  ik = gbar*n*(v - ek) }
PROCEDURE move() {
    rates(v)
    VERBATIM
    ENDVERBATIM
    n = n + share*(goal - n)
    VERBATIM
    return 0;
    ENDVERBATIM
}
PROCEDURE rates(v) {
    TABLE goal, share DEPEND dt FROM -70 TO 10 WITH 8
    goal = 1/(1 + exp(-(v + 40)/8))
    share = 1 - exp(-dt/lag(v))
}
FUNCTION lag(v) { lag = 1 + cosh(v/90) + sinh(v/200) + sqrt(fabs(v))/4 }
"""
CALCIUM = """
NEURON { SUFFIX calcium USEION ca READ cai, cao, eca WRITE ica RANGE gbar }
UNITS { FARADAY = (faraday) (coulombs)  R = (k-mole) (joule/degC) }
PARAMETER { gbar = 0 (S/cm2) }
ASSIGNED { v celsius cai cao eca ica }
STATE { m }
INITIAL { m = goal(v) }
BREAKPOINT { SOLVE move METHOD cnexp  ica = gbar*m*m*(20*flux(v) + 0.3*(v - eca)) }
DERIVATIVE move { m' = (goal(v) - m)/0.8 }
FUNCTION goal(v) { goal = 1/(1 + exp(-(v + 35)/6)) }
FUNCTION flux(v) {
    LOCAL z
    z = 2e-3*FARADAY*v/(R*(celsius + 273.15))
    if (fabs(z) < 1e-4) { flux = cai - cao } else { flux = z*(cai - cao*exp(-z))/(1 - exp(-z)) }
}
"""
SENSOR = """
NEURON { SUFFIX sensor USEION ca READ cai USEION k READ ek WRITE ik RANGE gbar }
PARAMETER { gbar = 0 (S/cm2) }
ASSIGNED { v cai ek ik }
STATE { z }
INITIAL { z = goal(cai) }
BREAKPOINT { SOLVE move METHOD cnexp  ik = gbar*z*(v - ek) }
DERIVATIVE move { z' = (goal(cai) - z)/(2 + atan(log10(cai) + 4)) }
FUNCTION goal(ca) { goal = 1/(1 + (0.001/ca)^2.5) }
"""
POOL = """
NEURON { SUFFIX pool USEION ca READ ica, cai WRITE cai }
PARAMETER { depth = 2 (um) }
ASSIGNED { ica cai drive }
STATE { ca }
INITIAL { ca = 1e-4  cai = ca }
BREAKPOINT { SOLVE fill METHOD derivimplicit }
DERIVATIVE fill {
    drive = -0.05*ica/depth
    if (drive <= 0) { drive = 0 }
    ca' = drive - 1e-4*ca/(ca + 5e-4) + (4e-4 - ca)/20
    cai = ca
}
"""
SHELLS = """
DEFINE N 3
NEURON { SUFFIX shells USEION ca READ ica, cai WRITE cai }
UNITS { PI = (pi) (1) }
ASSIGNED { ica cai diam volume[N] }
STATE { ca[N] free[N] bound[N] }
INITIAL {
    FROM i = 0 TO N - 1 { volume[i] = PI/(i + 1)  ca[i] = 1e-4  free[i] = 0.01  bound[i] = 0.001 }
    cai = ca[0]
}
BREAKPOINT { SOLVE spread METHOD sparse }
KINETIC spread {
    COMPARTMENT i, diam*volume[i] { ca free bound }
    ~ ca[0] << (-0.3*ica*diam + (1e-4 - ca[0])*diam)
    FROM i = 0 TO N - 2 { ~ ca[i] <-> ca[i + 1] (0.6, 0.6) }
    FROM i = 0 TO N - 1 { ~ ca[i] + free[i] <-> bound[i] (100*diam*volume[i], 0.1*diam*volume[i]) }
    cai = ca[0]
}
"""
MARKOV = """
NEURON { SUFFIX markov USEION k READ ek WRITE ik RANGE gbar }
PARAMETER { gbar = 0 (S/cm2) }
ASSIGNED { v ek ik up down }
STATE { c1 c2 o shut }
INITIAL { SOLVE scheme STEADYSTATE sparse }
BREAKPOINT { SOLVE scheme METHOD sparse  ik = gbar*o*(v - ek) }
KINETIC scheme {
    up = 0.5*exp((v + 30)/25)
    down = 0.5*exp(-(v + 30)/25)
    ~ c1 <-> c2 (2*up, down)
    ~ c2 <-> o (up, 2*down)
    ~ o <-> shut (0.1, 0.03)
    CONSERVE c1 + c2 + o + shut = 1
}
"""
EXPLICIT = """
NEURON { SUFFIX explicit NONSPECIFIC_CURRENT i RANGE gbar }
PARAMETER { gbar = 0 (S/cm2) }
ASSIGNED { v i }
STATE { w }
INITIAL { w = goal(v) }
BREAKPOINT { SOLVE move METHOD euler  i = gbar*w*(v + 80)/(1 + exp(-(v + 50)/20)) }
DERIVATIVE move { w' = (goal(v) - w)/6 }
FUNCTION goal(v) {
    TABLE FROM -100 TO 50 WITH 30
    goal = 1/(1 + exp(-(v + 45)/10))
}
"""
# By the words with which each is refused.
BEYOND = {
    "METHOD runge": EXPLICIT.replace("explicit", "beyond0").replace("euler", "runge"),
    "C in a VERBATIM": EXPLICIT.replace("explicit", "beyond1").replace("w' =", "\nVERBATIM\n;\nENDVERBATIM\nw' ="),
    "a while loop": EXPLICIT.replace("explicit", "beyond2").replace("w' =", "while (w > 2) { w = 1 } w' ="),
}
SOURCES = [GATE, STEPPED, CALCIUM, SENSOR, POOL, SHELLS, MARKOV, EXPLICIT, *BEYOND.values()]
# The first density of each is the one that a test changes, to see that it matters.
MEMBRANES = {
    "gate": {"gbar_gate": 3e-3, "half_gate": -35.0},
    "stepped": {"gbar_stepped": 1e-3},
    "pool": {"gbar_sensor": 4e-3, "gbar_calcium": 1e-3},
    "shells": {"gbar_sensor": 4e-3, "gbar_calcium": 1e-3},
    "markov": {"gbar_markov": 4e-3},
    "explicit": {"gbar_explicit": 2e-3},
}
