"""The look that all figures share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Literal

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from hpcevo.circuits.model import MOLECULES
from hpcevo.settings.step import Step

Stored = Mapping[str, tuple[Step, xr.Dataset]]

PAGE_WIDTH = 7.2  # inches
# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
STYLE: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 8,
    "axes.formatter.useoffset": False,
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,
    "savefig.dpi": 180,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
}
_LABELS: ContextVar[Mapping[str, str]] = ContextVar("labels")
_UNITS: ContextVar[Mapping[str, str]] = ContextVar("units")
_LONGEST_LABEL = 20
_SYMBOLS = {
    "omega": r"$\Omega$",
    "beta_fx": r"$\beta_X^F$",
    "beta_bx": r"$\beta_X^B$",
    "r0": "$r_0$",
    "r1": "$r_1$",
}


def page(height: float, width: float = PAGE_WIDTH) -> Figure:
    """Made without pyplot, so that it needs no display and leaves the user's figures alone."""
    return Figure((width, height), layout="constrained")


def save(drawing: Figure, folder: Path, name: str) -> list[Path]:
    """As PNG and PDF. The panels are placed once for both, since that takes most of the time."""
    drawing.set_dpi(STYLE["savefig.dpi"])
    if layout := drawing.get_layout_engine():
        layout.execute(drawing)
        drawing.set_layout_engine(None)
    paths = [folder / f"{name}.{kind}" for kind in ("png", "pdf")]
    for path in paths:
        drawing.savefig(path)
    return paths


@contextmanager
def naming(step: Step) -> Iterator[None]:
    """Meanwhile, labels have the names and the units that the step's SBML file gives."""
    sbml = step.circuit.sbml
    # The cells hold omega times as many molecules as the file's numbers say.
    scaled = step.solver.noisy and (step.assay.omega != 1 or "omega" in step.options.varied)
    units = {name: u for name, u in sbml.units.items() if not (scaled and MOLECULES in u)}
    labels_before, units_before = _LABELS.set(sbml.labels), _UNITS.set(units)
    try:
        yield
    finally:
        _LABELS.reset(labels_before)
        _UNITS.reset(units_before)


def label(name: object, unit: str = "") -> str:
    """As in "M (PER mRNA, nmol)"."""
    words = _LABELS.get({}).get(str(name), "")
    short = words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 1]}…"
    details = ", ".join(filter(None, [_symbol(short), unit]))
    return f"{_symbol(name)} ({details})" if details else _symbol(name)


def unit_of(name: object) -> str:
    return _UNITS.get({}).get(str(name), "")


def axis_label(name: object) -> str:
    """For an axis that shows the values of a species or a parameter."""
    return label(name, unit_of(name))


def time_label(quantity: str = "Time") -> str:
    return f"{quantity} ({unit})" if (unit := unit_of("t")) else quantity


def frequency_label() -> str:
    return f"Frequency (1/{unit})" if (unit := unit_of("t")) else "Frequency"


def _symbol(name: object) -> str:
    """The paper's symbol for a name, or else the name as plain text."""
    return _SYMBOLS.get(str(name), str(name).replace("$", r"\$"))


def describe(values: Mapping[str, float]) -> str:
    parts = [f"{_symbol(name)} = {value:.6g}" for name, value in values.items()]
    if len(parts) > 6:
        return f"{', '.join(parts[:3])} and {len(parts) - 3} more"
    return ", ".join(parts)


def whole_ticks(axis: Axis) -> None:
    """For an axis of generations."""
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def log_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """With plain numbers as ticks, also where it spans less than a power of ten."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_data_interval()
    if high < 1000 * low:
        is_narrow = high < 5 * low
        axis.set_major_locator(
            MaxNLocator(6, steps=[1, 2, 5, 10]) if is_narrow else LogLocator(subs=(1, 2, 5))
        )
        axis.set_major_formatter("{x:.6g}")
        axis.set_minor_locator(NullLocator())


def letter(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontweight="bold")


def shared_legend(drawing: Figure, ncols: int) -> None:
    """One legend below all panels, with each label once."""
    entries = {
        text: handle
        for ax in drawing.axes
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        legend = drawing.legend(entries.values(), entries, loc="outside lower center", ncols=ncols)
        for line in legend.get_lines():
            line.set(alpha=1, linewidth=1.2)
