"""task=plot, and the end of every run: tables, summary and figures, from the store alone."""

import csv
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from hpcevo.store.files import check_writable, writing
from hpcevo.store.run import open_run, steps_of
from hpcevo.tasks import task_module
from hpcevo.tasks.claim import add_claim
from hpcevo.tasks.common import Row


@dataclass
class Presentation:
    tables: dict[str, list[Row]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)


def present(source: Path, output: Path, figures: bool) -> Presentation:
    run, shown = open_run(source), Presentation()
    check_writable(output)
    steps = {name: step for name, step in steps_of(run.attrs).items() if name in run.children}
    stored = {name: (step, run[name].to_dataset()) for name, step in steps.items()}
    for name, (step, data) in stored.items():
        task = task_module(step.task)
        shown.tables[name] = task.summary(step, data)
        if hasattr(task, "notes"):
            shown.notes += task.notes(step, data)
    add_claim(shown.tables, stored)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
        shown.files.append(write_csv(output / "summary.csv", shown.tables))
        if figures:
            from hpcevo.figures import draw_run

            shown.files += draw_run(stored, run.attrs["config"].get("figure"), output)
    return shown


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
