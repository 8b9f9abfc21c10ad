"""Which format a file is in, and what to do about those that are not read."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError

_KINDS = {
    ".swc": "swc",
    ".eswc": "swc",
    ".swc.txt": "swc",
    ".asc": "asc",
    ".asc.txt": "asc",
    ".h5": "h5",
    ".xml": "xml",
    ".nml": "xml",
    ".zip": "zip",
}
SUFFIXES = (".swc", ".eswc", ".swc.txt", ".asc", ".h5", ".xml", ".nml", ".zip", ".gz")
_BY_XYZ2SWC = "Export SWC from the program that wrote it, or convert it with xyz2swc"
_UNPACK = ("an archive that is not read", "Unpack it")
_OTHERS = {
    ".dat": ("perhaps a binary Neurolucida file", "Save it as ASC or XML in Neurolucida, or convert it with xyz2swc"),
    ".nrx": ("a binary Neurolucida file", "Save it as ASC or XML in Neurolucida, or convert it with xyz2swc"),
    ".ims": ("an Imaris file", "Export its filament from Imaris as SWC"),
    ".am": ("an Amira mesh", _BY_XYZ2SWC),
    ".traces": ("an SNT tracing", "Export it from SNT as SWC"),
    ".mtr": ("a TREES toolbox file", "Write it as SWC with swc_tree"),
    ".ndf": ("a NeuronJ tracing", _BY_XYZ2SWC),
    ".nmx": ("a PyKNOSSOS annotation", _BY_XYZ2SWC),
    ".nts": ("a Eutectic tracing", _BY_XYZ2SWC),
    ".p": ("a GENESIS cell", "Convert it to SWC with NLMorphologyConverter or xyz2swc"),
    ".acc": ("an Arbor cell", "Give the SWC or ASC file that it was made from"),
    ".mod": ("a NEURON mechanism", "Give the .hoc or .py file that builds the cell"),
    ".ses": ("a NEURON session", "If it builds the cell, load it from a .hoc file of one line, and give that"),
    **dict.fromkeys((".obj", ".ply", ".stl"), ("a surface mesh", "Turn it into an SWC skeleton, as skeletor does")),
    **dict.fromkeys((".tar", ".tgz", ".7z", ".rar", ".bz2", ".xz"), _UNPACK),
}
_OTHER_XML = {
    "things": ("a KNOSSOS or webKnossos skeleton", _BY_XYZ2SWC),
    "tracings": _OTHERS[".traces"],
    "morphml": ("MorphML (NeuroML 1)", "Convert it to NeuroML 2 with neuroConstruct, or to SWC with xyz2swc"),
    "Lems": ("a LEMS simulation", "Give the .cell.nml file that it includes"),
}


def _ending(name: str) -> str | None:
    return next((ending for ending in _KINDS if name.lower().removesuffix(".gz").endswith(ending)), None)


def kind(name: str) -> str | None:
    return _KINDS.get(_ending(name) or "")


def stem(name: str) -> str:
    """A file's name without the endings that tell its format."""
    if ending := _ending(name):
        return name[: name.lower().rindex(ending)] or name
    return Path(name).stem


def refusal(source: str, name: str, also: Sequence[str] = ()) -> DendrobayesError:
    if known := _OTHERS.get(Path(name.lower().removesuffix(".gz")).suffix):
        return DendrobayesError(f"{source} is {known[0]}. {known[1]}.")
    return DendrobayesError(
        f"{source} is not a morphology or a NEURON model. Give a file that ends in {', '.join([*SUFFIXES, *also])}."
    )


def check_xml(source: str, root: str, namespace: str) -> None:
    if known := _OTHER_XML.get("morphml" if root == "neuroml" and "morphml.org" in namespace else root):
        raise DendrobayesError(f"{source} is {known[0]}, which is not read. {known[1]}.")
    if root not in ("mbf", "neuroml"):
        raise DendrobayesError(
            f"{source} is XML, but neither Neurolucida's nor NeuroML 2: it starts with <{root[:40]}>."
        )


def why_no_cell(name: str) -> str | None:
    """For a file in a collection, as far as its name tells."""
    if kind(name):
        return None
    if known := _OTHERS.get(Path(name.lower().removesuffix(".gz")).suffix):
        return f"It is {known[0]}. {known[1]}."
    return "Its name ends as that of no morphology does."


def why_no_cell_in_xml(chunks: Iterable[bytes]) -> str | None:
    """Folders and archives hold much XML that is no cell."""
    text = b""
    for chunk in chunks:
        text = text[-100:] + chunk.replace(b"\0", b"")
        if re.search(rb"<(\w{1,50}:)?(mbf|morphology|morphml)\b|morphml\.org", text):
            return None
    return "It is XML with neither a Neurolucida tracing nor a NeuroML morphology."
