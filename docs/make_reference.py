"""Write reference.md from the docstrings: `python docs/make_reference.py`."""

import inspect
import re
from pathlib import Path

import hpcevo
import hpcevo.fitness

PAGE = Path(__file__).with_name("reference.md")
ASSAY = "Assay keywords"  # the section that several functions share, and the page gives once
INTRODUCTION = """\
<!-- Made from the docstrings by make_reference.py. Edit those, and run it again. -->

# Python reference

These names are hpcevo's public interface, and `help()` shows the same text for each.
[Python](python.md) has examples, and [Concepts](concepts.md) explains the words. Results are
[xarray](https://xarray.dev) objects, whose arrays and codes [the store](store.md) lists.
Parameters after a `*` must be given by name."""


def public_functions():
    """By their full names, in the order of their source."""
    exported = [getattr(hpcevo, name) for name in hpcevo.__all__]
    functions = sorted(filter(inspect.isfunction, exported), key=line_number)
    fitnesses = [getattr(hpcevo.fitness, name) for name in hpcevo.fitness.__all__]
    return {f"hpcevo.{function.__name__}": function for function in functions} | {
        f"hpcevo.fitness.{function.__name__}": function for function in fitnesses
    }


def line_number(function):
    return function.__code__.co_firstlineno


def sections(function):
    """A docstring's text by heading. What precedes the first heading is the "Summary"."""
    summary, *rest = re.split(r"\n\n(.+)\n-{3,}\n", inspect.getdoc(function))
    return {"Summary": summary, **dict(zip(rest[::2], rest[1::2], strict=True))}


def entries(section):
    """For each parameter's name: its type and unit, its default, and its description."""
    found = {}
    for name, header, text in re.findall(r"^(\S+)(?: : (.+))?\n((?:    .+\n?)+)", section, re.M):
        kind, _, default = header.partition(", default ")
        found[name] = kind, default, " ".join(text.split())
    return found


def table(section):
    rows = ["| Parameter | Type and unit | Default | Meaning |", "|---|---|---|---|"]
    for name, (kind, default, text) in entries(section).items():
        text = text.replace("assay keywords below", "[assay keywords](#assay-keywords)")
        rows.append(f"| `{name}` | {kind} | {f'`{default}`' if default else ''} | {text} |")
    return "\n".join(rows)


def call(name, function):
    """The function's parameters in their order. The table gives their types and defaults."""
    bare = [
        parameter.replace(annotation=parameter.empty, default=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return f"`{name}{inspect.Signature(bare)}`"


def page():
    parts = [INTRODUCTION]
    for name, function in public_functions().items():
        text = sections(function)
        parts += [f"## {name.removeprefix('hpcevo.')}", call(name, function), text["Summary"]]
        parts += [table(text["Parameters"]), f"**Returns:** {text['Returns']}"]
    assay = sections(hpcevo.evaluate)[ASSAY]
    parts += [f"## {ASSAY}", assay.partition("\n\n")[0], table(assay)]
    parts += [
        "## Other names",
        "| Name | Meaning |\n|---|---|\n"
        f"| `hpcevo.Circuit` | {first_line(hpcevo.Circuit)} |\n"
        f"| `hpcevo.HpcevoError` | {first_line(hpcevo.HpcevoError)} "
        "If the cause is bad input, the error is a `ValueError` too. |\n"
        "| `hpcevo.__version__` | The installed version, as text. |",
    ]
    return "\n\n".join(parts) + "\n"


def first_line(documented):
    return inspect.getdoc(documented).splitlines()[0]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
