"""Antimony text as SBML, by the `antimony` package."""

import re
import subprocess
import sys
from importlib.util import find_spec

from hpcevo.readers.text import FilePath, file_error

SUFFIXES = (".ant", ".antimony")
_SECONDS = 60
_REFUSED = 3  # the translator's exit code for a mistake in the text
# In a process of its own: the library keeps global state, and some texts crash it.
_TRANSLATOR = f"""
import sys, antimony
failed = antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) < 0
text = antimony.getLastError() if failed else antimony.getSBMLString(antimony.getMainModuleName())
sys.stdout.buffer.write(text.encode(errors="replace"))
sys.exit({_REFUSED} if failed else 0)
"""


def looks_like_antimony(text: str) -> bool:
    """Whether it has a reaction with its rate law, or a model's first line."""
    pattern = r"[-=]>[^;\n]*;|^[ \t]*model[ \t]+\*?\w+[ \t]*(\(|$)|^[ \t]*\w+[ \t]*'[ \t]*="
    return any(re.search(pattern, line[:1000].partition("#")[0]) for line in text.splitlines())


def antimony_as_sbml(text: str, path: FilePath) -> str:
    if find_spec("antimony") is None:
        raise file_error(path, None, "Antimony needs `pip install 'hpcevo[antimony]'`.")
    if found := re.search(r'^(?![ \t]*(#|//))[^"\n]*\bimport\s*"', text, re.MULTILINE):
        line = text.count("\n", 0, found.end()) + 1
        raise file_error(path, line, "A model may not import other files. Paste them into it.")
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _TRANSLATOR],
            input=f"{text}\n".encode(errors="replace"),
            capture_output=True,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        problem = f"Antimony did not finish reading it in {_SECONDS} s. Give the model as SBML."
        raise file_error(path, None, problem) from None
    output = done.stdout.decode(errors="replace")
    if done.returncode == _REFUSED:
        where = re.match(r"Error in model string, line (\d+):", output)
        problem = " ".join(output[where.end() if where else 0 :].split())
        raise file_error(path, where and int(where[1]), f"Antimony cannot read it: {problem:.300}")
    if done.returncode or not output:
        raise file_error(path, None, "The antimony package failed on it. Give the model as SBML.")
    return output
