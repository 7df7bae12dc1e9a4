"""Simulate a sample of stored cells exactly, for task=audit and at the end of a Langevin step."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.audit import compare, sentence
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scheduler import expected_steps
from hpcevo.errors import InputError, warn
from hpcevo.evolution.results import finished_generations
from hpcevo.kernels.status import Status
from hpcevo.running.context import Context
from hpcevo.running.picking import is_rescored
from hpcevo.running.scoring import score_cells
from hpcevo.running.tally import STRAY
from hpcevo.settings.step import Source, Step
from hpcevo.solvers import APPROXIMATE_CODES, EXACT
from hpcevo.solvers.base import Cells
from hpcevo.solvers.langevin import FEW_MOLECULES
from hpcevo.solvers.streams import generator, stream_keys
from hpcevo.store.files import at_flat, in_blocks

# The audit that ends a Langevin step takes seconds: this much, or thrice after a large step.
_CLOSING_CELLS = 128
_CLOSING_EVENTS = 2e9
_CLOSING_CELL_EVENTS = 1e8
_CLOSING_SECONDS = 6.0
_BIASED = "its fitness is biased beyond the margin"


def draw(source: Source, seed: int, count: int) -> np.ndarray:
    """Uniformly, since the fittest cells are also the lucky ones; of approximate cells if any."""
    data = source.data
    finished = finished_generations(data) if source.step.task.evolves else data["status"] >= 0
    approximate = finished & _is_approximate(data)
    pool = approximate if approximate.any() else finished
    size = int(pool.sum())
    ranks = generator(seed, source.step.stream, "audit").choice(size, min(count, size), False)
    # The indices of a whole pool would take eight times its memory.
    flat, before = np.empty_like(ranks), 0
    for first, block in in_blocks(pool):
        members = first + np.flatnonzero(block)
        own = (ranks >= before) & (ranks < before + len(members))
        flat[own] = members[ranks[own] - before]
        before += len(members)
    return flat


def _is_approximate(data: xr.Dataset) -> np.ndarray:
    solvers = data["solver"].to_numpy()
    return np.any([solvers == code for code in APPROXIMATE_CODES], axis=0)


def exact_measurement(step: Step, keep: str = "all") -> Measurement:
    assay = replace(step.assay, handovers={})
    return Measurement.of(replace(step, solver=EXACT, assay=assay), keep=keep)


def exact_events(source: Source, flat: np.ndarray) -> np.ndarray:
    """How many reactions each of these cells would fire. InputError if SSA cannot run them."""
    all_exact = np.full(len(flat), EXACT.code)
    exact = exact_measurement(source.step)
    return len(exact.members) * expected_steps(exact, source.cells(flat), all_exact)


def audit(source: Source, flat: np.ndarray, seed: int, context: Context) -> xr.Dataset:
    cells, step = source.cells(flat), source.step

    def scored(
        measurement: Measurement, repeat: int, context: Context
    ) -> tuple[np.ndarray, np.ndarray]:
        fresh = Cells(cells.values, stream_keys(seed, step.stream, "audit", repeat, flat))
        return score_cells(measurement, fresh, context)

    again, _ = scored(Measurement.of(step), 1, Context(context.executor, batch=context.batch))
    exact, paths = scored(exact_measurement(step), 0, context)
    stored = at_flat(source.data["fitness"], flat)
    random = generator(seed, step.stream, "audit", 2)
    result = compare(stored, exact["fitness"], again["fitness"], random)
    mean = paths[0, ..., step.assay.discarded :].reshape(len(cells), -1).mean(axis=1)
    columns = {
        "stored_fitness": stored,
        "exact_fitness": exact["fitness"],
        "repeated_fitness": again["fitness"],
        "molecules": mean * cells.values["omega"],
        "omega": cells.values["omega"],
        "source_index": flat,
    }
    data = xr.Dataset({name: ("sample", values) for name, values in columns.items()}, attrs=result)
    failed = (exact["status"] != Status.SUCCESS) != np.isnan(stored)
    data["stored_fitness"].attrs["doubts"] = _warn_of_doubts(data, step, failed)
    return data


def _warn_of_doubts(data: xr.Dataset, step: Step, failed: np.ndarray) -> list[str]:
    doubts = []
    if data.attrs["verdict"] == "beyond":
        doubts.append(_BIASED)
    few = int((data["molecules"] < FEW_MOLECULES).sum())
    if few > (STRAY * len(failed) if data.attrs["verdict"] == "within" else 0):
        doubts.append(f"{few} of {len(failed)} audited average under {FEW_MOLECULES} molecules")
    if failed.any():
        doubts.append(f"{failed.sum()} audited cells fail under only one of the solvers")
    if doubts and (not step.solver.exact or _may_approximate(step)):
        extent = "in" if data.attrs["verdict"] == "beyond" else "for some cells of"
        warn(
            f"The approximation fails {extent} step {step.name}: {', and '.join(doubts)}. Use "
            "solver=ssa, with assay.langevin_above if large cells cost too much."
        )
    return doubts


def _may_approximate(step: Step) -> bool:
    return any(solver.approximates_noise for solver in Measurement.of(step).solvers)


def closing_seconds(step: Step) -> float:
    """Roughly, for an estimate."""
    return _CLOSING_SECONDS if step.task.as_source and _may_approximate(step) else 0.0


def closing_verdict(step: Step, context: Context) -> str | None:
    """One line on a finished step's Langevin cells, if it has any. It is kept with the step."""
    if not _may_approximate(step):
        return None
    data = context.group.read_sparingly()
    if is_rescored(step) or not _is_approximate(data).any():
        return None
    source, kept = Source.of(step, data), data.attrs.get("audit")
    if kept and kept["of"] == data["fitness"].size:
        return str(kept["line"])
    effort = int(np.clip(data["fitness"].size // 80_000, 1, 3))
    try:
        flat = draw(source, step.seed, 20 * effort * _CLOSING_CELLS)
        events = exact_events(source, flat)
    except InputError:
        return "No audit: exact SSA cannot run this circuit."
    cheap = events <= _CLOSING_CELL_EVENTS
    affordable = flat[cheap][events[cheap].cumsum() <= effort * _CLOSING_EVENTS]
    flat = affordable[: effort * _CLOSING_CELLS]
    if not len(flat):
        return "The audit cannot tell: exact cells cost too much for a quick one. Use task=audit."
    audited = audit(source, flat, step.seed, context)
    result: dict[str, Any] = audited.attrs
    more = {"of": data["fitness"].size, "line": sentence(result), **audited["stored_fitness"].attrs}
    context.group.annotate(audit=result | more)
    return sentence(result)


def doubts_of(data: xr.Dataset) -> list[str]:
    """Clauses on why a stored step's approximate cells may be wrong."""
    if not _is_approximate(data).any():
        return []
    if not (kept := data.attrs.get("audit")):
        return ["no cell was checked against exact simulation"]
    by_verdict = {"beyond": [_BIASED], "cannot tell": ["its sample cannot rule out a bias"]}
    return list(kept.get("doubts") or by_verdict.get(kept["verdict"], []))
