"""Running a model's files as NEURON would, up to the point where its cell stands."""

import contextlib
import ctypes
import importlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from neuron import h

from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.files import read_text
from dendrobayes_support.process import describe
from morphologies.membranes.nmodl import ModFile
from morphologies.simulator.interpreter import all_sections, has_sections
from morphologies.simulator.model import complaints
from morphologies.simulator.model.complaints import Complaint
from morphologies.simulator.model.finish import finish
from morphologies.simulator.model.rewriting import OLD_GENERATOR, QUIT, rewritten
from morphologies.simulator.model.script import Script, time_limit
from morphologies.simulator.model.somata import NoCellError, NoSomaError
from morphologies.simulator.model.stage import Stage
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.variables import HOC_NUMBER
from morphologies.sources import model_files
from morphologies.sources.model_source import AmendedError, ModelSource

_DEFAULT_CELSIUS = 6.3
_DECLARES = re.compile(r"\b(objref|objectvar|strdef|double|create|access|proc|func|obfunc|iterator|begintemplate)\b")
_OUR_PACKAGES = ("morphologies", "reduced_model")


@contextlib.contextmanager
def _their_modules_first(folder: Path) -> Iterator[None]:
    """A model's own morphologies.py is not ours."""
    theirs = [name for name in _OUR_PACKAGES if (folder / f"{name}.py").is_file() or any(folder.glob(f"{name}/*.py"))]
    ours = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in theirs}
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.modules.update(ours)


class _Run:
    def __init__(self, source: ModelSource, broken: dict[ModFile, str]) -> None:
        self.source = source
        self.broken = broken
        self.notes = list[str]()
        self.stage = Stage(source, Path(tempfile.mkdtemp(dir=Path.cwd())))
        self.script = Script(
            bool(source.all_mod_files),
            source.model_options,
            stops=source.why_as_a_script is not None,
            saves_states=self.stage.shows(re.compile("SaveState")),
        )
        self.names: dict[str, Any] = {}  # a Python model's own
        self.alive: list[Any] = []
        self.new: list[Any] = []  # the sections that calling the entry made
        self.last_printed = ""

    def attempt(self, action: Callable[[], Any], *, may_quit: bool = True) -> Any:
        """Nothing that NEURON complains of is passed over. Only a demonstration may break off."""
        result = None
        failure = None
        cuts = self.script.cuts
        had_stopped = self.script.has_stopped
        with complaints.listening() as transcript, time_limit(self.source.model_options.time_limit_s):
            try:
                result = action()
            except (Exception, SystemExit) as error:
                failure = error
                self.alive.append(error)  # Its frames hold the sections of a function that did not return.
        if self.script.has_stopped and not had_stopped:
            return result
        heard = transcript.complaints()
        from_hoc = isinstance(failure, RuntimeError) and "hoc" in str(failure) and heard
        fatal = heard.pop() if from_hoc else Complaint(describe(failure), "") if failure else None
        if isinstance(failure, FileNotFoundError) and failure.filename:
            fatal = Complaint(f"Couldn't find: {failure.filename}", "")
        for each in heard:
            self._go_on_after(each)
        if fatal is None:
            return result
        self.last_printed = transcript.last_printed()
        if (
            QUIT in fatal.words
            or isinstance(failure, EOFError)
            or (isinstance(failure, SystemExit) and not failure.code)
        ):
            if not may_quit:
                raise DendrobayesError(f"{self.source.path.name} quits as it builds the cell. {self.last_printed}")
            self.script.quit = True
        elif self.script.cuts > cuts and not fatal.missing_file and " is not a " not in fatal.words:
            self.source.refuse_without_all_mod_files(str(fatal))
            cut = "its loop of fadvance() was ended" if self.script.skipped_steps else "run(), which was switched off"
            if self.script.has_run_too_often:
                fatal = replace(fatal, words="it went on calling run() without end")
            self.notes.append(f"After {cut}, the model broke off: {fatal}. The rest of that file was skipped.")
        else:
            raise complaints.diagnose(fatal, self.source, self.broken)
        return None

    def _go_on_after(self, each: Complaint) -> None:
        if (each.missing_file or "").lower().endswith(".ses") or each.was_expected:
            if not each.missing_file:
                self.source.refuse_without_all_mod_files(str(each))
            self.notes.append(f"NEURON reported this, and the model went on: {each}.")
        else:
            raise complaints.diagnose(each, self.source, self.broken)

    def hoc(self, statement: str) -> None:
        if not h(statement):
            raise RuntimeError("hoc could not run it")

    def file(self, path: Path, again: bool = False) -> None:
        own = self.stage.place(path)
        if path.suffix.lower() == ".py":
            is_program = path == self.source.path and self.source.why_as_a_script and not self.source.entry
            module = ModuleType("__main__" if is_program else path.stem)
            module.__file__ = str(own)
            sys.modules.setdefault(path.stem, module)
            sys.argv = [str(own)]
            sys.path += [str(own.parent)] * (str(own.parent) not in sys.path)
            self.alive.append(module)
            if path == self.source.path:
                self.names = vars(module)
            self.attempt(lambda: exec(compile(own.read_bytes(), own, "exec"), vars(module)))
        elif model_files.is_launcher(path):
            if not (settings := model_files.command_line_settings(self.stage.texts[path])):
                raise DendrobayesError(f"{path.name} gives NEURON no number with -c. A shell script is never run here.")
            self.attempt(lambda: self.hoc("\n".join(f"{name} = {value}" for name, value in settings.items())))
            self.notes.append(f"{path.name} was not run. Only the numbers that it gives with -c were set.")
        else:
            if not self.stage.texts[path]:
                read_text(path)  # Refuses what is no text.
            # A file is loaded once, however it is named.
            self.attempt(lambda: h.load_file(int(again or path == self.source.path), self.stage.spelt(path)))

    def comes_after(self, path: Path) -> bool:
        """A file to load that works on sections, and gives the model nothing that it uses."""
        text = self.stage.texts[path]
        main = self.stage.texts[self.source.path]
        code = model_files.outside_templates(text)
        if not model_files.is_hoc(path) or model_files.templates(text) or re.search(r"\bcreate\b", code):
            return False
        used = any(re.search(rf"\b{name}\b", main) for name in model_files.definitions(text))
        owners = {name.partition(".")[0] for name in model_files.assigned(text) if "." in name}
        own = set(re.findall(r"\w+", " ".join(re.findall(r"\bobj(?:ref|ectvar)\b.*", code))))
        # As in soma.diam = 20, which hoc cannot even read before there is a soma.
        sets_what_the_model_makes = any(not h.name_declared(name) for name in owners - own)
        return not used and (sets_what_the_model_makes or bool(re.search(r"\b(forall|forsec|insert|access)\b", code)))

    def settings_of(self, path: Path) -> dict[str, float]:
        """The numbers that a hoc file has just set. Nothing for one that builds, and so cannot be run twice."""
        text = self.stage.texts[path]
        if not model_files.is_hoc(path) or re.search(r"\b(create|begintemplate)\b", model_files.hoc_code(text)):
            return {}
        names = (name for name in sorted(model_files.assigned(text)) if name.isidentifier() and len(name) > 1)
        return {name: getattr(h, name) for name in names if h.name_declared(name) == HOC_NUMBER}

    def restore(self, path: Path, settings: dict[str, float]) -> None:
        """Load a file once more if the model has overwritten what it set."""
        if overwritten := [name for name, value in settings.items() if getattr(h, name) != value]:
            self.file(path, again=True)
            self.notes.append(
                f"The model overwrote {', '.join(overwritten[:8])}, so {path.name} was loaded again after it. What the "
                "model computed from them as it loaded stays, unless its init() or a --then computes it again."
            )

    def initialize(self) -> None:
        try:
            self.attempt(h.init, may_quit=False)
        except DendrobayesError as error:
            if type(error) is DendrobayesError:  # and so has no remedy of its own
                raise NoCellError(str(error)) from None
            raise

    def arguments(self) -> list[int | float | str]:
        """A path is looked for beside the model first, and then where the command was given."""

        def found(text: str) -> str:
            beside = self.source.path.parent / text
            here = self.source.started_in / text
            if text and os.path.exists(beside):  # noqa: PTH110 (it also takes impossible names)
                return text if text.isascii() or self.source.is_python else self.stage.spelt(beside)
            is_path = text and os.path.exists(here) and (here.is_file() or "/" in text or not self.source.is_python)  # noqa: PTH110
            return self.stage.spelt(Path(os.path.normpath(here))) if is_path else text

        return [found(value) if isinstance(value, str) else value for value in self.source.model_options.values()]

    def _candidates(self) -> list[str]:
        source = self.source
        if source.is_python:
            own = self.names["__name__"]
            return [
                name for name, each in self.names.items() if callable(each) and getattr(each, "__module__", "") == own
            ]
        own_templates = model_files.templates(self.stage.texts[source.path])
        others = [name for text in self.stage.texts.values() for name in model_files.templates(text)]
        return own_templates or [name for name in others if h.name_declared(name)]

    def _try_as_a_script(self, why: str) -> None:
        """A program in Python may build its cell only as the main one, and may discard it after running it."""
        source = self.source
        if not source.is_python or source.why_as_a_script or source.then:
            return
        is_named = source.entry or source.model_options.arguments
        has_main_part = "__main__" in self.stage.texts[source.path] and not is_named
        if has_main_part or self.script.runs or self.script.steps:
            raise AmendedError(why, replace(source, why_as_a_script=why))

    def cell(self) -> list[Any]:
        """What holds the cell: nothing if the files built it bare, and several if they built several of a template."""
        try:
            owners = self._owners()
        except DendrobayesError as error:
            if not isinstance(error, AmendedError):
                self._try_as_a_script(str(error))
            raise
        if not has_sections():
            self._try_as_a_script(f"{self.source.path} leaves no cell.")
        return owners

    def _owners(self) -> list[Any]:
        source = self.source
        candidates = self._candidates()
        entry = source.entry
        what = "function" if source.is_python else "template"
        if entry is None:
            named_later = any(re.search(rf"\b{name}\s*\(", text) for name in candidates for text in source.then)
            if has_sections() or named_later or (source.then and len(candidates) != 1):
                return []
            if len(candidates) != 1:
                if not candidates and (hint := source.menu_hint()):
                    raise DendrobayesError(f"{source.path} builds no cell by itself.{hint}")
                offered = f" (it has {', '.join(candidates)})" if candidates else ""
                quit_early = f" It quit after printing: {self.last_printed}" if self.script.quit else ""
                raise DendrobayesError(
                    f"{source.path} builds no cell by itself. Name the {what} that does, as in "
                    f"{source.path.name}:NAME{offered}, or give the call with --then.{quit_early}{source.menu_hint()}"
                    f"{source.template_hint()}"
                )
            entry = candidates[0]
        maker = self.names.get(entry) if source.is_python else getattr(h, entry, None)
        if maker is None:
            raise DendrobayesError(f"{source.path}: {unknown(what, entry, candidates)}")
        if not callable(maker) or (not source.is_python and h.name_declared(entry) == 2):
            return [maker]
        owners = (section.cell() for section in all_sections())
        built = {repr(each): each for each in owners if each is not None and _template_of(each) == entry}
        if built and not source.model_options.arguments:
            return list(built.values())
        before = set(all_sections())
        try:
            made = self.attempt(lambda: maker(*self.arguments()), may_quit=source.is_python)
        except DendrobayesError as error:
            if not re.search(r"not enough arg|arg out of range|bad stack access|positional argument", str(error)):
                raise
            given = ", ".join(source.model_options.arguments) or "none"
            raise DendrobayesError(f"{error} Give each argument of {entry} with --argument; it got {given}.") from None
        self.alive.append(made)
        self.new = [section for section in all_sections() if section not in before]
        return [made]

    def then(self, statement: str, cell: Any) -> None:
        if self.source.is_python:
            self.names.setdefault("h", sys.modules["neuron"].h)
            self.names.update({} if cell is None else {"cell": cell})
            self.attempt(lambda: exec(compile(statement, "--then", "exec"), self.names))
            return
        if hasattr(cell, "hname") and h.name_declared("cell") in (0, 2):
            if not h.name_declared("cell"):
                h("objref cell")
            h.cell = cell
        if not statement.isascii():
            raise DendrobayesError(f"--then {statement!r}: hoc takes only ASCII.")
        if "\n" not in statement and not _DECLARES.search(statement):
            statement = f"{{ {statement}\n}}"  # As a button has it, so that a line may hold several statements.
        self.attempt(lambda: self.hoc(rewritten(statement, bool(self.source.all_mod_files))))


def _template_of(cell: Any) -> str:
    return cell.hname().partition("[")[0] if hasattr(cell, "hname") else type(cell).__name__


def _load_their_library(folder: Path) -> None:
    """As NEURON does when it starts there. Only for a model that comes without its mod files."""
    for library in (path for name in model_files.COMPILED for path in (folder / name).glob("libnrnmech.*")):
        with contextlib.suppress(OSError):
            ctypes.CDLL(str(library))  # One that was built for another machine or version is passed over.
            h.nrn_load_dll(os.path.relpath(library))
            return


def _ignore_plot_settings() -> None:
    """No window can open here, and matplotlib has renamed its styles since many models were published."""
    for name in ("matplotlib", "matplotlib.style"):
        vars(importlib.import_module(name))["use"] = lambda *_, **__: None


def from_source(source: ModelSource, broken: dict[ModFile, str], checks_effect: bool) -> NeuronCell:
    try:
        return _built(source, broken, checks_effect)
    except DendrobayesError as error:
        if source.why_as_a_script and not isinstance(error, AmendedError) and str(error) != source.why_as_a_script:
            raise DendrobayesError(f"{source.why_as_a_script} It was then run as a program. {error}") from None
        raise


def _built(source: ModelSource, broken: dict[ModFile, str], checks_effect: bool) -> NeuronCell:
    sys.dont_write_bytecode = True
    os.environ["MPLBACKEND"] = "agg"
    run = _Run(source, broken)
    celsius = source.model_options.celsius
    os.chdir(run.stage.folder)
    if run.stage.shows(re.compile(r"\b(matplotlib|mpl|style)\.use\s*\(")):
        _ignore_plot_settings()
    if not source.all_mod_files and not run.stage.shows(re.compile("nrn_load_dll|load_mechanisms")):
        _load_their_library(run.stage.folder)
    for name in source.absent:
        h(f'begintemplate {name}\nproc init() {{ execerror("{name} is not a template", "") }}\nendtemplate {name}')
    if celsius is not None:
        h.celsius = celsius
    later = [path for path in source.load if run.comes_after(path)]
    with _their_modules_first(run.stage.folder):
        settings = {}
        for path in (path for path in source.load if path not in later):
            run.file(path)
            settings[path] = run.settings_of(path)
        run.file(source.path)
        for path, values in settings.items():
            run.restore(path, values)
        if celsius is not None and h.celsius != celsius:
            run.notes.append(f"The model sets {h.celsius:g} °C itself, so what it computed as it loaded is for that.")
            h.celsius = celsius
        owners = run.cell()
        for path in later:
            run.file(path)
        for statement in source.then:
            run.then(statement, owners[0] if len(owners) == 1 else _sole_owner())
    run.script.has_loaded()
    notes = [*source.notes, *run.script.doubts()]
    if source.why_as_a_script:
        until = ", up to its first run. The cell is as it stood then" * run.script.has_stopped
        notes.append(f"{source.path.name} leaves no cell when it is imported, so it was run as a program{until}.")
    notes += [f"NEURON couldn't find {name}, so {meant.name} was loaded for it." for name, meant in source.aliases]
    notes += [f"The model names {name}, which nothing defines and the cell does not use." for name in source.absent]
    if run.stage.shows(re.compile(r"\b[xs]red\s*\(")):
        notes.append("Where the model asks a question, it gets its own default for an answer.")
    if run.stage.shows(re.compile(OLD_GENERATOR)):
        notes.append("NEURON 9 has no ACG or MLCG. Random123 stands in, so its random numbers are not the authors'.")
    off = run.script.switched_off()
    off += ["vectors that it plays"] if run.stage.shows(re.compile(r"\.play\s*\(")) else []
    off += ["windows"] if "windows" not in off and run.stage.shows(re.compile(r"\bxpanel\s*\(")) else []
    try:
        built = finish(
            source.path.name,
            source.model_options,
            among=run.new or [section for section in all_sections() if any(section.cell() == each for each in owners)],
            namespaces=[*owners, run.names],
            initialize=run.initialize,
            broken=broken,
            switched_off=off,
            notes=notes,
            checks_effect=checks_effect,
        )
    except NoCellError as error:
        is_empty = len(list(all_sections())) <= 1  # One section may only keep NEURON's windows from failing.
        hint = source.menu_hint() if is_empty or not isinstance(error, NoSomaError) else ""
        cause = f"{source.path} builds no cell by itself." if hint and is_empty else error
        raise DendrobayesError(f"{cause}{hint}") from None
    built.owner = run, owners
    if celsius is None and h.celsius == _DEFAULT_CELSIUS and (doubt := _other_temperature(source)):
        run.notes.append(doubt)
    built.morphology = replace(built.morphology, notes=(*built.morphology.notes, *run.notes))
    return built


def _other_temperature(source: ModelSource) -> str | None:
    """Published models often set it in the file that runs them, and not in the one that builds the cell."""
    for path in (each for each in source.files() if model_files.is_hoc(each) or each.suffix == ".py"):
        if "celsius" in (text := model_files.text_of(path)):
            found = re.search(r'\bcelsius(?:\s*=|",)\s*(\d+\.?\d*)', model_files.hoc_code(text, keep_strings=True))
            if found and float(found[1]) != _DEFAULT_CELSIUS:
                return (
                    f"{_DEFAULT_CELSIUS} °C is NEURON's default, and {path.name} speaks of {found[1]} °C. "
                    "Use --celsius if that is meant."
                )
    return None


def _sole_owner() -> Any:
    owners = {repr(section.cell()): section.cell() for section in all_sections() if section.cell() is not None}
    return next(iter(owners.values())) if len(owners) == 1 else None
