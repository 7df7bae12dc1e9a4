"""A finished job's note of its summary, by which a repeated command skips it unread.

The note holds only for the same plan, and while no file of the job's store has changed.
"""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from hpcevo.cli.plan import Plan
from hpcevo.report.present import Presentation
from hpcevo.report.summary import summary_text
from hpcevo.store import files
from hpcevo.store.run import STORE, versions

_NOTE = ".finished.json"


def note_finished(plan: Plan, shown: Presentation) -> str:
    """Returns the summary, as text."""
    summary = summary_text(shown.summarise())
    names = [str(path.relative_to(plan.output)) for path in shown.files]
    with files.writing(plan.output):
        note = {"of": _fingerprint(plan), "files": names, "summary": summary}
        files.replace_file(plan.output / _NOTE, json.dumps(note).encode())
    return summary


def summary_if_finished(plan: Plan) -> str | None:
    with suppress(OSError, ValueError, KeyError, TypeError):  # then the job is resumed
        note = json.loads((plan.output / _NOTE).read_bytes())
        has_files = all((plan.output / name).exists() for name in note["files"])
        if has_files and note["of"] == _fingerprint(plan):
            return str(note["summary"])
    return None


def _fingerprint(plan: Plan) -> str:
    steps = [(step.name, step.unforced.text, step.record()) for step in plan.steps]
    asked = steps, plan.only, plan.plot, plan.config["figure"], versions()
    stored = sorted(_sizes_and_times(plan.output / STORE))
    return hashlib.sha256(json.dumps([asked, stored]).encode()).hexdigest()


def _sizes_and_times(folder: str | Path, within: str = "") -> list[tuple[str, int, int]]:
    found = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                found += _sizes_and_times(entry.path, f"{within}{entry.name}/")
            elif not entry.name.startswith("."):
                facts = entry.stat()
                found.append((within + entry.name, facts.st_size, facts.st_mtime_ns))
    return found
