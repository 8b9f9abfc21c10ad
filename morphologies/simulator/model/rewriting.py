"""hoc's built-in functions cannot be redefined, so a model's calls of some are replaced in its text."""

import re

from morphologies.sources import model_files

QUIT = "dendrobayes stops at quit()"
# A template cannot call what is defined outside it, but `execute` can. A product keeps the arguments from any use.
_CALLS = {
    r"(?<![\w.])quit\s*\([^()\n]*\)": f'execerror("{QUIT}", "")',
    r"(?<![\w.])fadvance[ \t]*\([ \t]*\)": 'execute("db_step()")',
    r"(?<![\w.])[A-Za-z_][\w.]*\.psolve(?=\s*\()": 'execute("run()")*',
}
_LOADS_LIBRARY = {r"(?<![\w.])nrn_load_dll(?=\s*\()": "1 + 0*name_declared"}


def rewritten(text: str, has_library: bool) -> str:
    """Lines keep their numbers."""
    for pattern, replacement in (_CALLS | _LOADS_LIBRARY if has_library else _CALLS).items():
        for found in reversed(list(re.finditer(pattern, model_files.hoc_code(text)))):
            text = text[: found.start()] + replacement + text[found.end() :]
    # NEURON's own files are loaded already, and their templates cannot be defined twice.
    text = re.sub(r'\bxopen(?=\s*\(\s*"\$\(NEURONHOME\)/lib/hoc/(std|import3d|nrngui|noload))', "load_file", text)
    code = model_files.hoc_code(text, keep_strings=True)
    return text if text.isascii() else "".join(c if c.isascii() or c == code[k] else " " for k, c in enumerate(text))
