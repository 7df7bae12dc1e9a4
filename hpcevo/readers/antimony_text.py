"""Antimony text as SBML, by the `antimony` package."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec

from hpcevo.readers import antimony_process
from hpcevo.readers.text import FilePath, file_error

SUFFIXES = (".ant", ".antimony")
_SECONDS = 60
_PROSE = re.compile(r'"(\\.|[^"\\\n])*"|```.*?```|/\*.*?(\*/|\Z)|(#|//)[^\n]*', re.DOTALL)
_STATEMENT = re.compile(
    r"[-=]>[^;]*;"  # a reaction and its rate law
    r"|\w\s*('\s*|:)="  # a rate rule or an assignment rule
    r"|^\s*(model|module)\s+\*?\w+\s*([(;]|$)"
    r"|^\s*\w+\s*=[^=;]+;\s*\w"  # values in a row
)
_ELEMENT = re.compile(r' {6}<(\w+)(?:[^>]* (?:id|variable|symbol)="(\w+)")?')


def looks_like_antimony(text: str) -> bool:
    """Whether it has a statement of Antimony, and is neither XML nor a circuit in YAML or JSON."""
    code = _without_prose(text)
    if code.lstrip().startswith(("<", "{")) or re.search(r"\bspecies\s*:", code):
        return False
    return any(_STATEMENT.search(line[:1000]) for line in code.splitlines())


def _without_prose(text: str) -> str:
    """The same lines, with comments and notes blank and with nothing between quotes."""
    return _PROSE.sub(
        lambda found: '""' if found[0].startswith('"') else " " + "\n" * found[0].count("\n"), text
    )


def antimony_as_sbml(text: str, path: FilePath) -> str:
    if find_spec("antimony") is None:
        raise file_error(path, None, "Antimony needs `pip install 'hpcevo[antimony]'`.")
    if found := re.search(r'\bimport[\s\\]*["`]', code := _without_prose(text)):
        line = code.count("\n", 0, found.start()) + 1
        raise file_error(path, line, "A model may not import other files. Paste them into it.")
    status, output = _in_a_process(text)
    if status is None:
        problem = f"Antimony did not finish reading it in {_SECONDS} s. Give the model as SBML."
        raise file_error(path, None, problem)
    if status == antimony_process.REFUSED:
        where = _first_line(text, re.escape(output))
        raise file_error(path, where, f"Antimony cannot read it: {output:.300}")
    if status or not output:
        raise file_error(path, None, "The antimony package failed on it. Give the model as SBML.")
    return output


def line_in_antimony(text: str, sbml: str, sbml_line: int | None) -> int | None:
    """The line of the text that gave rise to a line of its SBML."""
    lines = sbml.split("\n")[: sbml_line or 0]
    element = next(filter(None, map(_ELEMENT.match, reversed(lines))), None)
    if element is None:
        return None
    tag, name = element.groups()
    if name is None:
        return _first_line(text, f"<{tag}")
    formula = rf'<(assignmentRule|rateRule|initialAssignment) [^>]*(variable|symbol)="{name}"'
    if tag in ("parameter", "species", "compartment") and re.search(formula, sbml):
        return _first_line(text, formula)
    return _first_line(text, rf'<{tag} [^>]*\b(id|variable|symbol)="{name}"')


def _first_line(text: str, pattern: str) -> int | None:
    output = _in_a_process(text, pattern)[1]
    return int(output) if output.isdigit() else None


def _in_a_process(text: str, pattern: str = "") -> tuple[int | None, str]:
    """The script's exit code, which is None if it took too long, and what it printed."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", antimony_process.__file__],
            input=json.dumps([text.replace("−", "-"), pattern]).encode(),
            capture_output=True,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return None, ""
    return done.returncode, done.stdout.decode(errors="replace")
