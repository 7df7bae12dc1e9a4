"""The end of a sweep: a table and a figure that compare its jobs, from their summaries."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcevo.analysis.race import Race
from hpcevo.errors import HpcevoError
from hpcevo.report.claim import TITLE, comparisons
from hpcevo.report.present import Presentation, overviews_of, read_steps, write_csv
from hpcevo.report.summary import Summary, summary_from
from hpcevo.store.files import check_writable, writing
from hpcevo.store.run import holds_run
from hpcevo.store.sweep import read_jobs
from hpcevo.tasks.base import Overview, Row

_SPEED_UP = (
    "noisy arrive",
    "ODE arrive",
    "speed-up",
    "95% low",
    "95% high",
    "log-rank p",
    "verdict",
)


Swept = tuple[tuple[str, Any], ...]  # a job's keys and values


def read_sweep(
    root: Path, summaries: Mapping[str, str] | None = None
) -> tuple[Presentation, dict[str, dict[Swept, Overview]], dict[str, dict[Swept, Race]]]:
    """Its tables, and what its figure shows: by step and job, and by comparison and job.

    `summaries` are texts, by folder. That of any other job is worked out from its store.
    """
    rows: list[Row] = []
    claims: list[Row] = []
    saved: list[Row] = []  # the CSV file keeps to one row a job
    races: dict[str, dict[Swept, Race]] = defaultdict(dict)
    notes = []
    measures: dict[str, dict[Swept, Overview]] = defaultdict(dict)
    for job in read_jobs(root):
        rows.append({**job.values, "status": job.status})
        try:
            text = (summaries or {}).get(job.folder)
            summary = summary_from(text) if text else _summary_of(root / job.folder)
        except HpcevoError as error:
            summary, job.error, rows[-1]["status"] = Summary(), job.error or str(error), "failed"
        if job.error:
            notes.append(f"{job.folder} failed: {job.error}")
        label = tuple(job.values.items())
        for name, (curve, outcomes) in summary.overviews.items():
            measures[name][label] = curve, outcomes
            rows[-1][f"{name}: {outcomes.name}"] = float(outcomes.mean())
        saved.append(dict(rows[-1]))
        compared = summary.races
        for (row, race), name in zip(compared, _names([row for row, _ in compared]), strict=True):
            races[name][label] = race
            claims.append({**job.values, **row})
            saved[-1] |= {f"{name}: {column}": row[column] for column in _SPEED_UP}
    on_screen = {"sweep": rows, TITLE: claims} if claims else {}
    return Presentation({"sweep": saved}, notes, abridged=on_screen), measures, races


def _summary_of(folder: Path) -> Summary:
    stored = read_steps(folder)[0] if holds_run(folder) else {}
    return Summary(overviews_of(stored), comparisons(stored))


def _names(rows: list[Row]) -> list[str]:
    """For a job's comparisons. Where steps have several starts, each is numbered."""
    pairs = [f"{row['noisy step']} against {row['ODE step']}" for row in rows]
    return [
        f"{pair}, start {pairs[:index].count(pair)}" if pairs.count(pair) > 1 else pair
        for index, pair in enumerate(pairs)
    ]


def compare(
    root: Path, output: Path, figures: bool, summaries: Mapping[str, str] | None = None
) -> Presentation:
    check_writable(output)
    shown, measures, races = read_sweep(root, summaries)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
        shown.files.append(write_csv(output / "summary.csv", shown.tables))
        if figures and measures:
            from hpcevo.figures.sweep import draw_sweep

            shown.files += draw_sweep(measures, races, output)
    return shown
