"""The end of a sweep: a table and a figure that compare its jobs, from their stores alone."""

from collections import defaultdict
from pathlib import Path

from hpcevo.errors import HpcevoError
from hpcevo.report.present import Presentation, read_steps, write_csv
from hpcevo.store.files import check_writable, writing
from hpcevo.store.run import holds_run
from hpcevo.store.sweep import read_jobs
from hpcevo.tasks.common import Overview, Row


def read_sweep(root: Path) -> tuple[Presentation, dict[str, dict[str, Overview]]]:
    """Its table, and what its figure shows, by step and job."""
    rows: list[Row] = []
    notes = []
    measures: dict[str, dict[str, Overview]] = defaultdict(dict)
    for job in read_jobs(root):
        rows.append({**job.values, "status": job.status})
        try:
            stored = read_steps(root / job.folder)[0] if holds_run(root / job.folder) else {}
        except HpcevoError as error:
            stored, job.error, rows[-1]["status"] = {}, job.error or str(error), "failed"
        if job.error:
            notes.append(f"{job.folder} failed: {job.error}")
        label = ", ".join(f"{key}={value}" for key, value in job.values.items())
        for name, (step, data) in stored.items():
            if hasattr(step.task.module, "overview"):
                curve, outcomes = step.task.module.overview(step, data)
                measures[name][label] = curve, outcomes
                rows[-1][f"{name}: {outcomes.name}"] = float(outcomes.mean())
    return Presentation({"sweep": rows}, notes), measures


def compare(root: Path, output: Path, figures: bool) -> Presentation:
    check_writable(output)
    shown, measures = read_sweep(root)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
        shown.files.append(write_csv(output / "summary.csv", shown.tables))
        if figures and measures:
            from hpcevo.figures.sweep import draw_sweep

            shown.files += draw_sweep(measures, output)
    return shown
