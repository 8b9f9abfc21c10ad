"""What NEURON prints as a model loads. It reports some faults only there, and goes on."""

import contextlib
import io
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.sources import model_files
from morphologies.sources.model_source import AmendedError, ModelSource

_MISSING_FILE = re.compile(r"Couldn't find: (.+)|Can't open +(.+)|(.+?) :file is not open|[Cc]ould not open (.+)")
_UNKNOWN_NAME = re.compile(r"(\w+) (?:is not a (template|MECHANISM)|undefined function)|(?:attribute|name) '(\w+)'")
_MOST_AMENDMENTS = 30


@dataclass(frozen=True)
class Complaint:
    words: str
    context: str  # the file, the line and the calls

    @property
    def was_expected(self) -> bool:
        """The model tried a statement with execute1, which is how hoc catches an error."""
        return bool(re.search(r'execute1\((?!"\{xopen)', self.context))

    @property
    def missing_file(self) -> str | None:
        found = _MISSING_FILE.match(self.words)
        return found and next(filter(None, found.groups())).strip()

    def __str__(self) -> str:
        place = re.match(r"\s*in (\S.*) near line (\d+)\n(.*)", self.context)
        return (
            f"{self.words} ({Path(place[1]).name}, line {place[2]}: {place[3].strip()[:200]})" if place else self.words
        )


class Transcript(io.StringIO):
    def write(self, text: str) -> int:
        if sys.__stderr__:
            sys.__stderr__.write(text)  # The last words of a process that dies.
        return super().write(text)

    def complaints(self) -> list[Complaint]:
        # Import3d prints its faults as plain text.
        # Of a mechanism that is missing, NEURON prints the words first, and then an error without any.
        text = re.sub(r"(?m)^(.+)\n.*NEURON: *$", r"NEURON: \1", self.getvalue())
        text = text.replace(" '{}' ", " ")  # NEURON leaves a blank of its own message unfilled.
        found = re.findall(r"(?m)(?:NEURON: |^(?=parse error|could not open))(.*)\n((?:[ \t].*\n?)*)", text)
        return [Complaint(words.strip(), context) for words, context in found if not words.startswith("hoc_Load_file")]

    def last_printed(self) -> str:
        lines = [line.strip() for line in self.getvalue().partition("NEURON: ")[0].splitlines()]
        return " ".join([line for line in lines if re.search("[A-Za-z]", line)][-2:])[:300]


@contextlib.contextmanager
def listening() -> Iterator[Transcript]:
    with contextlib.redirect_stdout(transcript := Transcript()), contextlib.redirect_stderr(transcript):
        yield transcript


def _meant(name: str, source: ModelSource) -> Path | None:
    """Windows and macOS ignore case, and a model may expect to be started from a folder above it."""
    folder = source.path.parent
    for base in (folder, source.started_in, *folder.parents[:2], *(each.parent for each in source.code)):
        path = base
        for part in Path(name.replace("\\", "/")).parts:
            _, folders, files = next(os.walk(path), (None, [], []))
            alike = [each for each in (*folders, *files) if each.lower() == part.lower()]
            path = path / (alike[0] if len(alike) == 1 else part)
        if os.path.isfile(path):  # noqa: PTH113 (it also takes impossible names)
            return Path(os.path.normpath(path))
    return None


def _definers(name: str, source: ModelSource) -> list[str]:
    folder = source.path.parent
    near = dict.fromkeys([*model_files.below(folder), *model_files.below(folder.parent, 1)])
    texts = ((path, model_files.text_of(path)) for path in near if model_files.is_hoc(path) and path != source.path)
    return [
        os.path.relpath(path, folder) for path, text in texts if name in text and name in model_files.definitions(text)
    ]


def _how_to_set(name: str, source: ModelSource) -> str:
    """For a number that the model reads, and expects to be set before it starts."""
    folder = source.path.parent
    near = [path for path in model_files.below(folder) if path not in (source.path, *source.load)]
    # A script for another system may not have been kept up.
    for path in sorted(filter(model_files.is_launcher, near), key=lambda each: each.suffix != ".sh"):
        if name in model_files.command_line_settings(model_files.text_of(path)):
            shown = os.path.relpath(path, folder)
            return f"{shown} gives it to NEURON with -c: add --load {shown}, which sets those numbers and runs nothing."
    texts = ((path, model_files.text_of(path)) for path in near if model_files.is_hoc(path))
    setters = [
        os.path.relpath(path, folder) for path, text in texts if name in text and name in model_files.assigned(text)
    ]
    if setters:
        return f"It is set in {' and '.join(setters[:3])}: start from there, or add --load {setters[0]}."
    return f"If it is meant to be set first, as with nrniv -c, put {name} = VALUE in a hoc file for --load."


def _reads_its_command_line(what: Complaint, source: ModelSource) -> bool:
    place = re.search(r"\(([^()]+), line (\d+)\)$", what.words)
    if not place:
        return False
    texts = (text for path, text in source.as_opened.texts.items() if path.name == place[1])
    return any("argv" in line for text in texts for line in text.split("\n")[int(place[2]) - 1 :][:1])


def diagnose(what: Complaint, source: ModelSource, broken: dict[ModFile, str]) -> DendrobayesError:
    """The message for a fault, or another way to try."""
    said = f"{source.path.name} cannot be run: {what}."
    may_amend = len(source.aliases) + len(source.absent) + len(source.output_folders) < _MOST_AMENDMENTS
    if name := what.missing_file:
        if may_amend and name not in dict(source.aliases) and (meant := _meant(name, source)):
            return AmendedError(said, replace(source, aliases=(*source.aliases, (name, meant))))
        folder = os.path.dirname(name.replace("\\", "/"))  # noqa: PTH120
        if may_amend and folder not in ("", *source.output_folders) and not (source.path.parent / folder).exists():
            # An archive has no empty folders, so the one for a model's results is often missing.
            return AmendedError(said, replace(source, output_folders=(*source.output_folders, folder)))
        return DendrobayesError(f"{said} There is no file {name}; a model's paths start in its own folder.")
    if (module := re.search(r"No module named '(\w+)'", what.words)) and (path := _meant(f"{module[1]}.py", source)):
        return DendrobayesError(f"{said} Add --load {os.path.relpath(path, source.started_in)}.")
    if module:
        return DendrobayesError(
            f"{said} Install the package that has {module[1]} beside dendrobayes, as with `{sys.executable} -m pip "
            f"install {module[1]}` if that is its name. If it is a file of the model, give that with --load."
        )
    if what.words.startswith(("IndexError", "ValueError")) and _reads_its_command_line(what, source):
        return DendrobayesError(
            f"{said} That line reads sys.argv, and a model gets no command line here. Name the function that builds "
            "the cell, as FILE.py:NAME with --argument, or give its call with --then."
        )
    if not re.match(r"(OS|Import|ModuleNotFound|Syntax)Error", what.words):
        source.refuse_without_all_mod_files(said)
    for file, cause in broken.items():
        if any(re.search(rf"(\b|_){name}\b", f"{what.words} {what.context}") for name in file.provides):
            return mechanisms.refusal(file, cause)
    if found := re.match(r"undefined variable (\w+)", what.words):
        return DendrobayesError(f"{said} {_how_to_set(found[1], source)}")
    if (found := _UNKNOWN_NAME.search(what.words)) and not what.words.startswith("AttributeError: module"):
        name = found[1] or found[3]
        kind = found[2]
        if definers := _definers(name, source):
            return DendrobayesError(f"{said} {' and '.join(definers[:3])} defines {name}: add --load {definers[0]}.")
        if kind == "template" and may_amend and name not in source.absent:
            return AmendedError(said, replace(source, absent=(*source.absent, name)))
        if found[1]:
            return DendrobayesError(
                f"{said} No mod file or hoc file near it defines {name}: use --mechanisms or --load."
            )
    return DendrobayesError(said)
