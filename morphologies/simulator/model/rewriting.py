"""hoc's built-in functions cannot be redefined, so a model's calls of some are replaced in its text."""

import re

from morphologies.sources import model_files

QUIT = "dendrobayes stops at quit()"
OLD_GENERATOR = r"\.(?:ACG|MLCG)(?=\s*\()"  # of random numbers, which NEURON 9 has dropped
# By the function's name: its call, and what takes its place. A template cannot call what is defined outside it, but
# `execute` can. A product keeps the arguments from any use.
_CALLS = {
    "quit": (r"(?<![\w.])quit\s*\([^()\n]*\)", f'execerror("{QUIT}", "")'),
    "fadvance": (r"(?<![\w.])fadvance[ \t]*\([ \t]*\)", 'execute("db_step()")'),
    "psolve": (r"(?<![\w.])[A-Za-z_][\w.]*\.psolve(?=\s*\()", 'execute("run()")*'),
    "ACG": (OLD_GENERATOR, ".Random123"),
    "MLCG": (OLD_GENERATOR, ".Random123"),
}
_LOADS_LIBRARY = {"nrn_load_dll": (r"(?<![\w.])nrn_load_dll(?=\s*\()", "1 + 0*name_declared")}


def rewritten(text: str, has_library: bool) -> str:
    """Lines keep their numbers."""
    for name, (call, replacement) in (_CALLS | _LOADS_LIBRARY if has_library else _CALLS).items():
        if name in text:  # Most of a model's text is its points, which are slow to search.
            for found in reversed(list(re.finditer(call, model_files.hoc_code(text)))):
                text = text[: found.start()] + replacement + text[found.end() :]
    # NEURON's own files are loaded already, and their templates cannot be defined twice.
    text = re.sub(r'\bxopen(?=\s*\(\s*"\$\(NEURONHOME\)/lib/hoc/(std|import3d|nrngui|noload))', "load_file", text)
    if text.isascii():
        return text
    code = model_files.hoc_code(text, keep_strings=True)
    return "".join(c if c.isascii() or c == code[k] else " " for k, c in enumerate(text))
