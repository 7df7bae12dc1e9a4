"""task=plot, and the end of every run: tables, summary and figures, from the store alone."""

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from hpcevo.analysis.motifs import evolving_network
from hpcevo.evolution.resampled import NoiseMap
from hpcevo.evolution.results import moved_most
from hpcevo.planning.steps import steps_of
from hpcevo.report.claim import add_claim
from hpcevo.report.motifs import add_motifs
from hpcevo.report.noise_map import read_map
from hpcevo.report.summary import Summary
from hpcevo.settings.step import Step
from hpcevo.store.files import check_writable, writing
from hpcevo.store.run import open_run
from hpcevo.tasks.base import Overview, Own, Row, task_of
from hpcevo.values import unused_names


@dataclass
class Presentation:
    tables: dict[str, list[Row]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    # For the screen alone. One that has a table's name is shown in its place.
    abridged: dict[str, list[Row]] = field(default_factory=dict)
    summarise: Callable[[], Summary] = Summary  # for a run that is a job of a sweep


def read_steps(folder: Path) -> tuple[dict[str, tuple[Step, xr.Dataset]], dict[str, Any]]:
    """Each step that a run has begun, with its data; and the run's config."""
    run = open_run(folder, sparingly=True)
    steps = {name: step for name, step in steps_of(run.attrs).items() if name in run.children}
    stored = {name: (step, run[name].to_dataset()) for name, step in steps.items()}
    return stored, run.attrs["config"]


def overviews_of(stored: dict[str, tuple[Step, xr.Dataset]]) -> dict[str, Overview]:
    found = {name: task_of(step).overview(data) for name, (step, data) in stored.items()}
    return {name: overview for name, overview in found.items() if overview}


def present(source: Path, output: Path, figures: bool) -> Presentation:
    stored, config = read_steps(source)
    check_writable(output)
    shown = Presentation()
    for name, (step, data) in stored.items():
        shown.tables[name] = task_of(step).summary(data)
        shown.tables |= task_of(step).tables(data)
        shown.notes += task_of(step).notes(data)
    shown.notes += add_motifs(shown.tables, stored)
    verdicts, races = add_claim(shown.tables, stored)
    shown.summarise = lambda: Summary(overviews_of(stored), races)
    for name, (step, data) in stored.items():
        if step.task.evolves and (short := _abridged(step, data, shown.tables[name])):
            shown.abridged[name], note = short
            if note not in shown.notes:
                shown.notes.append(note)
        if isinstance(step.options, NoiseMap):
            tables, sentences = read_map(step, data)
            shown.abridged |= tables
            verdicts += sentences
    shown.notes += verdicts
    _name_columns([*shown.tables.values(), *shown.abridged.values()])
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
        shown.files.append(write_csv(output / "summary.csv", shown.tables))
        for step, data in stored.values():
            shown.files += task_of(step).write_files(data, output)
        if figures:
            from hpcevo.report.drawing import draw_run

            drawn = {n: (step, task_of(step).to_draw(data)) for n, (step, data) in stored.items()}
            shown.files += draw_run(drawn, config.get("figure"), output)
    return shown


def _name_columns(tables: list[list[Row]]) -> None:
    """Head the user's columns alike in all tables, since the CSV file joins them."""
    headings = dict.fromkeys(key for table in tables for row in table for key in row)
    called = unused_names(
        [key.name for key in headings if isinstance(key, Own)], {"step", *headings}
    )
    texts = {Own(name): text for name, text in called.items()}
    for table in tables:
        table[:] = [{texts.get(key, key): value for key, value in row.items()} for row in table]


def _abridged(step: Step, data: xr.Dataset, rows: list[Row]) -> tuple[list[Row], str] | None:
    """The summary's rows for a screen, and what they leave out, if there are many genes."""
    genes, shown = step.options.genes, moved_most(data, step.options.genes)
    note = f"The {len(shown)} of {len(genes)} genes that moved most are shown."
    if evolving_network(step):
        shown, note = [], "The wiring is shown in place of the genes."
    if len(shown) == len(genes):
        return None
    hidden = {Own(gene) for gene in genes if gene not in shown}
    short = [
        {key: value for key, value in row.items() if key not in hidden} | {"start": int(start)}
        for row, start in zip(rows, data["start"].values, strict=True)
    ]
    return short, f"{note} The CSV file has all."


def _csv_cell(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    if isinstance(value, str) and re.fullmatch(r"(?![-+\d.e, ]*$)\s*[-+=@].*", value, re.DOTALL):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: Path, tables: dict[str, list[Row]]) -> Path:
    rows = [{"step": name, **row} for name, table in tables.items() for row in table]
    # With the byte-order mark, spreadsheets read names such as β as they were written.
    plain = all(str(row).isascii() for row in rows)
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        writer = csv.DictWriter(
            file, dict.fromkeys(["step", *(key for row in rows for key in row)])
        )
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _csv_cell(value) for key, value in row.items()})
    return path
