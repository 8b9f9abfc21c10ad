"""Random mod files from the grammar that the engine accepts.

Each state relaxes within a few ms and sees only the states before it, so that the cell comes to rest.
"""

from random import Random

METHODS = ("cnexp", "derivimplicit", "sparse", "euler", "procedure")
COMPARISONS = ("<", "<=", ">", ">=")


class Writer:
    """Every name that it puts in a formula is of the order of 1."""

    def __init__(self, rng: Random, name: str, method: str):
        self.rng = rng
        self.name = name
        self.method = method
        self.functions = []
        self.is_smooth = rng.random() < 0.4  # The engine's own tables take only what has no jumps.

    def number(self, low=0.2, high=2.0):
        return f"{self.rng.uniform(low, high):.{self.rng.choice([1, 2, 6])}f}"

    def test(self, names, depth):
        if depth and self.rng.random() < 0.4:
            first, second, third = (self.test(names, depth - 1) for _ in range(3))
            forms = [
                f"{first} && {second}",
                f"{first} || {second} && {third}",
                f"!({first})",
                f"({first}) == ({second})",
            ]
            return self.rng.choice([*forms, f"kind == 1 && {first}", f"{first} || kind != 1", f"kind < 1 || {first}"])
        names = ["gain"] if self.is_smooth else names
        return f"{self.formula(names, 0)} {self.rng.choice(COMPARISONS)} {self.rng.uniform(-1.5, 1.5):.3f}"

    def formula(self, names, depth=2):
        rng = self.rng
        if not depth:
            return rng.choice([*names, *names, self.number(), "gain"])
        a, b, c = (self.formula(names, rng.randrange(depth)) for _ in range(3))
        x, y = (rng.choice(names) for _ in range(2))
        forms = [
            f"{a} + {b}",
            f"{a} - {b} - {c}",
            f"{a}*({b})",
            f"-({a})*{x}",
            f"({a})/(1 + {x}*{x})/{self.number(1)}",
            f"-{x}^2/4",
            f"2^-{x}^2*{y}",
            f"tanh({a})^{rng.choice(['2', '3', '11', 'power', 'kind'])}",
            f"(1.5 + sin({a}))^cos({b})",
            f"pow(fabs({a}) + 0.1, {self.number(0.2, 1)})",
            f"1/(1 + exp(({a})*{self.number(1, 12)}))",
            f"{rng.choice(['log', 'log10', 'sqrt'])}(0.5 + fabs({a}))",
            f"{rng.choice(['sin', 'cos', 'tanh', 'atan'])}({a})",
            f"{rng.choice(['sinh', 'cosh', 'exp'])}(tanh({a}))",
            f"0*{x} + 1/2*{y}",
            *(f"{each}({a})" for each in self.functions * 2),
        ]
        jumps = [f"floor({a} + 0.0137)/4", f"fmod({a} + 0.0137, {self.number(0.7)})", f"({self.test(names, 1)})*({a})"]
        return rng.choice(forms if self.is_smooth else forms + jumps)

    def statements(self, targets, names, depth=2):
        """They set all the targets, each to something between -1 and 1."""
        found = []
        for target in targets:
            found += [f"{target} = tanh({self.formula(names)})", self.revision(target, [*names, target], depth)]
            names = [*names, target]
        return "\n".join(found)

    def revision(self, target, names, depth):
        if not depth:
            return f"{target} = sin({self.formula(names)})"
        first, second, third = (self.revision(target, names, self.rng.randrange(depth)) for _ in range(3))
        ends = self.rng.choice(["0 TO 1", "1 TO power", "0 TO N BY 2", "N/2 TO 2", "2 TO 1"])
        # The weights differ between segments, so a TABLE must not see them.
        weight = "weight[j/2]" if "shift" in names else "gain"
        forms = [
            "",
            f"if ({self.test(names, 2)}) {{ {first} }}",
            f"if ({self.test(names, 1)}) {{ {first} }} "
            f"else if ({self.test(names, 1)}) {{ {second} }} else {{ {third} }}",
            f"FROM j = {ends} {{ {target} = tanh({target}/2 + {weight} - j/3) }}",
            f"{{ LOCAL own[2]\nown[1] = {self.formula(names)}\nown[0] = {target}\n{target} = cos(own[1] - own[0]) }}",
        ]
        return self.rng.choice(forms)

    def table(self, outputs=""):
        ends = f"FROM {self.number(-3, -0.5)} TO {self.number(0.5, 3)} WITH {self.rng.choice([1, 7, 60, 1000])}"
        return self.rng.choice(["", f"TABLE {outputs} DEPEND gain {ends}"])

    def function(self, name):
        text = f"FUNCTION {name}(x) {{\nLOCAL y\n{self.table()}\n{self.statements(['y', name], ['x'], 1)}\n}}"
        self.functions.append(name)
        return text

    def equations(self, inputs, concentration):
        """The block that is solved. NEURON takes neither a power nor a test in a differential equation."""
        rng = self.rng
        head = f"LOCAL p, q\nrates(v/50)\n{self.statements(['p', 'q'], inputs, 1)}\n{concentration}"
        speeds = "(2 + a)", "(2 + q)"
        if self.method == "sparse":
            # NEURON itself fails to converge if a rate is a bare sum and the scheme is not linear.
            backward, onward = rng.choice(
                [
                    ("0.02 + (2 + b)", "~ n <-> o ((1.5 + p), 2)"),
                    ("(2 + b)*(1 + m)", "~ n <-> o (1, (2 + p))"),
                    (speeds[1], "~ 2n <-> o (3, 2)"),
                    ("(2 + b)*(1 + m)", "~ m + n <-> o (3, (2 + p))"),
                ]
            )
            scheme = [
                rng.choice(["", "COMPARTMENT 1.5 { m n }"]),
                f"~ m <-> n ({speeds[0]}, {backward})",
                onward,
                rng.choice(["CONSERVE m + n + o = 1", "~ m << (1 + p/2 - 3*m)\n~ o -> (2 + b)"]),
            ]
            return "KINETIC move {\n" + "\n".join([head, *scheme]) + "\n}"
        goals = "b", rng.choice(["p*m", "p - m", "tanh(m + p)"]), "(n + m)/2"
        if self.method == "procedure":
            lines = [
                f"{s} = {s} + (1 - exp(-dt*{rng.choice(speeds)}))*({g} - {s})"
                for s, g in zip("mno", goals, strict=True)
            ]
            return "PROCEDURE move() {\n" + "\n".join([head, *lines]) + "\n}"
        lines = []
        for s, goal in zip("mno", goals, strict=True):
            forms = [f"({goal} - {s})*{rng.choice(speeds)}", f"{goal} - {s}/(0.7 + a/4)", f"-({s} - ({goal}))/0.4"]
            forms += [f"{goal} - {s} - tanh(3*{s})"] * (self.method != "cnexp" or rng.random() < 0.2)
            forms += [f"{goal} - {s} - 5*{s}*{s}*{s}"] * (self.method != "cnexp")
            lines.append(f"{s}' = {rng.choice(forms)}")
        return "DERIVATIVE move {\n" + "\n".join([head, *lines]) + "\n}"

    def text(self):
        rng = self.rng
        functions = [self.function(name) for name in ("first", "second")]
        current, interface, inputs, concentration = rng.choice(
            [
                ("i", "NONSPECIFIC_CURRENT i", [], ""),
                ("i", "ELECTRODE_CURRENT i", [], ""),
                ("ik", "USEION k READ ek WRITE ik", ["(ek/70)"], ""),
                ("ica", "USEION ca READ eca, cao WRITE ica, cai", ["(eca/100)", "(cao/2)"], "cai = 1e-3*(3 + tanh(m))"),
            ]
        )
        inputs = ["(v/50)", "a", "b", "warmth", "shift", "(diam/10)", *inputs]
        outside = [each for each in inputs if "eca" not in each]
        storage = rng.choice(["", "GLOBAL a, b", "RANGE a", "GLOBAL b THREADSAFE"])
        solve = "SOLVE move" + f" METHOD {self.method}" * (self.method != "procedure")
        return f"""
DEFINE N 3
NEURON {{ SUFFIX {self.name} {interface} RANGE shift {storage} }}
PARAMETER {{ gain = {self.number()} shift = 0 kind = {rng.choice([0, 1])} power = {rng.choice([1, 2, 3])} }}
ASSIGNED {{ v celsius diam {current} ek eca cai cao a b warmth weight[2] }}
STATE {{ m n o }}
INITIAL {{
    warmth = 1.5^((celsius - 22)/10)
    FROM j = 0 TO 1 {{ weight[j] = shift + j/2 }}
    m = 0.5  n = 0.25  o = 0.25
    {concentration}
}}
BREAKPOINT {{
    LOCAL y
    {solve}
    rates(v/50 + shift)
    {self.statements(["y"], [*inputs, "m", "n", "o"], 1)}
    {current} = 3e-4*({rng.choice(["y", "m*m"])} + n + o/2 + 2*m)*({rng.choice(["v + 20", "50*y", "v*y - 30"])})
}}
{self.equations(outside, concentration)}
{chr(10).join(functions)}
PROCEDURE rates(x) {{
{self.table("a, b")}
{self.statements(["a", "b"], ["x"])}
}}
"""


def random_mod_files(seed, count):
    """By the mechanisms' names. The methods take turns."""
    rng = Random(seed)
    return {f"random{k}": Writer(rng, f"random{k}", METHODS[k % len(METHODS)]).text() for k in range(count)}
