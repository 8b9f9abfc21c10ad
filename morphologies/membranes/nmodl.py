"""What a mod file declares."""

import hashlib
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import SIGNATURE, read_text

MAX_MOD_BYTES = 16 * 2**20
MAX_INCLUDES = 200
BUILT_IN = frozenset(
    "pas hh extracellular fastpas IClamp AlphaSynapse ExpSyn Exp2Syn SEClamp VClamp OClamp APCount NetStim IntFire1 "  # noqa: SIM905
    "IntFire2 IntFire4 PointProcessMark PatternStim".split()
)
# The last line of a copy that lies beside a stored model.
MARK = re.compile(rf"^: This copy was {SIGNATURE}, format_version \d+.*\s*", re.MULTILINE)
_INCLUDE = re.compile(r'^[ \t]*(INCLUDE|#[ \t]*include)[ \t]*"([^"\n]+)".*', re.MULTILINE)
_COMMENT_BLOCK = re.compile(r"^[ \t]*COMMENT\b.*?\bENDCOMMENT\b", re.DOTALL | re.MULTILINE)
_C_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*"|//[^\n]*|(/\*.*?\*/)', re.DOTALL)
_VERBATIM = re.compile(r"\bVERBATIM\b.*?\bENDVERBATIM\b", re.DOTALL)
# What a word processor or a PDF puts in place of a minus and of a blank, and what shows as nothing.
_LOOK_ALIKES = str.maketrans("−‐‑‒–\u00a0\u2009\u202f", "-----   ", "\u200b\u00ad")
_NO_CODE = re.compile(
    r"\bCOMMENT\b.*?\bENDCOMMENT\b|\bVERBATIM\b.*?\bENDVERBATIM\b|^\s*TITLE[^\n]*|[:?][^\n]*", re.DOTALL | re.MULTILINE
)
_DECLARATIONS = re.compile(r"\b(NEURON|UNITS|INDEPENDENT|PARAMETER|ASSIGNED|CONSTANT|STATE)\s*\{[^}]*\}")


def _commented_out(text: str) -> list[range]:
    """The positions within comments that span lines: NMODL's own, and those of C."""
    found = [range(*each.span()) for each in _COMMENT_BLOCK.finditer(text)]
    for block in _VERBATIM.finditer(text):
        found += [range(*each.span()) for each in _C_COMMENT.finditer(text, *block.span()) if each[1]]
    return found


def _as_ascii(text: str) -> str:
    """NEURON's compiler takes nothing else, not even in a comment.

    Any other character becomes '?' where it is no code. In code that would start a comment, and so hide the rest of
    the line. There it stays, and the compiler refuses its line.
    """
    text = text.translate(_LOOK_ALIKES)
    return _NO_CODE.sub(lambda found: found[0].encode("ascii", "replace").decode(), text)


def checksum(text: str) -> str:
    """Whatever the line ends and blanks, and with or without our mark."""
    return hashlib.sha256(" ".join(MARK.sub("", text).split()).encode()).hexdigest()


@dataclass(frozen=True)
class ModFile:
    file: str  # for messages
    text: str  # with all that it includes

    @classmethod
    def read(cls, path: Path) -> "ModFile":
        included: list[Path] = []

        def whole(own: Path) -> str:
            text = read_text(own, MAX_MOD_BYTES)
            comments = _commented_out(text)

            def include(match: re.Match[str]) -> str:
                if any(match.start(1) in comment for comment in comments):
                    return match[0]
                places = (folder / match[2].replace("\\", "/") for folder in (own.parent, path.parent))
                if not (found := next(filter(os.path.isfile, places), None)):
                    return match[0]  # One of NEURON's own, or missing, which the compiler reports.
                included.append(found)
                if len(included) > MAX_INCLUDES:
                    raise DendrobayesError(f"{path} includes itself, or more than the limit of {MAX_INCLUDES} files.")
                return whole(found)

            return _INCLUDE.sub(include, text)

        return cls(path.name, _as_ascii(whole(path)) + "\n")

    @property
    def foreign_character(self) -> str | None:
        """Words on the first one in its code that is not ASCII."""
        if not (found := re.search(r"[^\x00-\x7f]", self.text)):
            return None
        line = self.text.count("\n", 0, found.start())
        return f"the character U+{ord(found[0]):04X} in line {line + 1}: {self.text.split(chr(10))[line].strip()[:200]}"

    @cached_property
    def code(self) -> str:
        """Without comments and C."""
        return _NO_CODE.sub(" ", self.text)

    @property
    def verbatim(self) -> list[str]:
        """Its blocks of C."""
        return _VERBATIM.findall(self.text)

    @cached_property
    def _declared(self) -> tuple[str, str]:
        found = re.search(r"\b(SUFFIX|POINT_PROCESS|ARTIFICIAL_CELL)\s+(\w+)", self.code)
        return (found[1], found[2]) if found else ("SUFFIX", re.sub(r"\W", "_", Path(self.file).stem))

    @property
    def name(self) -> str:
        return self._declared[1]

    @property
    def is_density(self) -> bool:
        return self._declared[0] == "SUFFIX"

    @property
    def routines(self) -> list[str]:
        return re.findall(r"\b(?:FUNCTION|PROCEDURE)\s+(\w+)", self.code)

    @property
    def provides(self) -> list[str]:
        """The names by which a model calls on this file."""
        return self.routines if self.name == "nothing" else [self.name]

    @property
    def identity(self) -> str:
        """Two files with the same cannot be loaded together. A helper in plain C provides no name to tell it by."""
        return " ".join(self.provides) or self.file

    def _listed(self, keyword: str) -> list[str]:
        lists = re.findall(rf"\b{keyword}\s+(\w+(?:\s*,\s*\w+)*)", self.code)
        return list(dict.fromkeys(re.findall(r"\w+", " ".join(lists))))

    @cached_property
    def pointers(self) -> list[str]:
        return self._listed("(?:BBCORE)?POINTER")

    @property
    def externals(self) -> list[str]:
        return self._listed("EXTERNAL")

    @property
    def ions(self) -> list[str]:
        return self._listed("USEION")

    @property
    def passes_current(self) -> bool:
        return bool(re.search(r"\b(NONSPECIFIC|ELECTRODE)_CURRENT\b|\bWRITE\s+(\w+\s*,\s*)*i", self.code))

    def has(self, keyword: str) -> bool:
        return bool(re.search(rf"\b{keyword}\b", self.code))

    def assigns(self, variable: str) -> bool:
        code = " ".join([_DECLARATIONS.sub(" ", self.code), *self.verbatim])
        return bool(re.search(rf"\b{variable}(\[[^\]]*\])?\s*([-+*/]?=(?!=)|\+\+|--|')", code))

    def computes(self, variable: str) -> bool:
        """Or may do so, in C."""
        return self.assigns(variable) or "VERBATIM" in self.text

    @property
    def checksum(self) -> str:
        return checksum(self.text)

    @property
    def receives_events(self) -> bool:
        return "NET_RECEIVE" in self.code

    @property
    def is_random(self) -> bool:
        return "rand" in _DECLARATIONS.sub(" ", self.code).lower()

    def _block(self, keyword: str) -> set[str]:
        """The words in the outermost block of that kind."""
        depth = 0
        start = None
        for token in re.finditer(rf"[{{}}]|\b{keyword}\b", self.code):
            if token[0] == keyword and not depth:
                start = token.end()
            depth += (token[0] == "{") - (token[0] == "}")
            if start and token[0] == "}" and not depth:
                return set(re.findall(r"\w+", self.code[start : token.start()]))
        return set()

    @property
    def _sends_itself_input(self) -> bool:
        """It starts a train of events of its own, which never look at the cell."""
        receiving = self._block("NET_RECEIVE")
        looks = receiving & {"v", "WATCH"} or self.pointers
        return "net_send" in self._block("INITIAL") & receiving and not looks

    @cached_property
    def is_stimulus(self) -> bool:
        """A point process that passes a current whatever the potential, or by the clock, or at random.

        Or one that makes spikes for others. Before NEURON had artificial cells, those were put on the soma.
        """
        if self._declared[0] != "POINT_PROCESS":
            return False
        if "ELECTRODE_CURRENT" in self.code and not self.pointers:
            return not re.search(r"(?i)\bv_?(gap|peer|pre|other)\b", self.code)  # Half of a gap junction.
        words = set(re.findall(r"\w+", _DECLARATIONS.sub(" ", self.code)))
        if not self.passes_current:
            senses = "v" in words or self.pointers or self.has("USEION")
            return not senses and (self.is_random or bool(words & {"start", "interval", "onset"}))
        by_itself = "t" in words or self.is_random
        return self._sends_itself_input or (
            not self.receives_events and not self.pointers and ("v" not in words or by_itself)
        )

    def stand_in(self) -> "ModFile | None":
        """For a file that does not compile. It has the same names, without which hoc could not read a template."""
        if self.name == "nothing":
            return None
        routines = [] if self.is_density else list(dict.fromkeys(self.routines))
        variables = [name for name in self._listed("RANGE") if name not in (*routines, "v", "t", "dt", "area", "diam")]
        blocks = [f"NEURON {{ {' '.join(self._declared)} {' '.join(f'RANGE {name}' for name in variables)} }}"]
        blocks += [f"PARAMETER {{ {name} }}" for name in variables]
        blocks += [f"FUNCTION {name}() {{ {name} = 0 }}" for name in routines]
        if self.receives_events:
            blocks.append("NET_RECEIVE (first, second, third, fourth, fifth) { }")
        return ModFile(self.file, "\n".join(blocks) + "\n")
