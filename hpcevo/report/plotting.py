"""hpcevo.plot: find the figure for a result, a stored run or a sweep."""

import io
import os
import weakref
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from hpcevo.errors import InputError
from hpcevo.planning.steps import steps_of
from hpcevo.settings.step import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The step that made each living result, by its id. In its attributes, a step would be compared,
# pickled and saved with it, and would outlast a selection that it no longer describes.
_STEPS: dict[int, Step] = {}


def made_by(step: Step, result: xr.Dataset) -> xr.Dataset:
    _STEPS[id(result)] = step
    weakref.finalize(result, _STEPS.pop, id(result), None)
    return result


def plot(result: Any, path: Any) -> "Figure":
    import matplotlib as mpl

    from hpcevo.figures.style import STYLE

    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        drawing = _figure(result)
        drawing.draw_without_rendering()  # ticks are made when first drawn, in the style of then
        if path is not None:
            try:
                drawing.savefig(Path(path).expanduser())
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"Cannot save the figure as {path}: {error}") from None
    # A notebook shows a figure by itself only once pyplot has been used.
    vars(drawing)["_repr_png_"] = partial(_png, drawing)
    return drawing


def _png(drawing: "Figure") -> bytes:
    drawing.savefig(picture := io.BytesIO(), format="png", dpi=120)
    return picture.getvalue()


def _figure(result: Any) -> "Figure":
    from hpcevo.figures import bare
    from hpcevo.figures.style import naming

    if isinstance(result, str | os.PathLike):
        return _of_folder(Path(result).expanduser())
    if isinstance(result, xr.DataTree):
        return _of_tree(result)
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"plot takes a result, a stored run or its folder, not {type(result).__name__}."
        )
    if (step := _STEPS.get(id(result))) is None:
        return bare.figure(result)
    if step.task.work == "simulates" and "time" not in result.dims:  # scores, from `evaluate`
        with naming(step):
            return bare.figure(result)
    return _first({step.name: (step, result)}, None)


def _of_folder(folder: Path) -> "Figure":
    from hpcevo.figures.sweep import sweep_figure
    from hpcevo.report.compare import read_sweep
    from hpcevo.store.run import open_run
    from hpcevo.store.sweep import holds_sweep

    if not holds_sweep(folder):
        return _of_tree(open_run(folder))
    _, measures, races = read_sweep(folder)
    if not measures:
        raise InputError(f"The sweep in {folder} has no results to compare. Plot one of its jobs.")
    return sweep_figure(measures, races)


def _of_tree(tree: xr.DataTree) -> "Figure":
    from hpcevo.figures import bare

    nodes = dict(tree.children) or {str(tree.name): tree}
    attributes = tree.root.attrs
    if "circuits" not in attributes:  # of a sweep, or cut from its run
        return bare.figure(next(iter(nodes.values())).to_dataset())
    steps = {name: step for name, step in steps_of(attributes).items() if name in nodes}
    stored = {name: (step, nodes[name].to_dataset()) for name, step in steps.items()}
    return _first(stored, attributes["config"].get("figure") if tree.is_root else None)


def _first(stored: dict[str, tuple[Step, xr.Dataset]], experiment: str | None) -> "Figure":
    from hpcevo.report.drawing import figures_of

    for _, drawing in figures_of(stored, experiment):
        return drawing
    raise InputError("This run has no step with a figure. If it is unfinished, resume it first.")
