"""Write what it takes to repeat a run into its folder. Nothing in hpcevo reads it back unasked."""

import csv
import io
import tempfile
import warnings
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from hpcevo.circuits import Model
from hpcevo.circuits.writing.save import yaml_text
from hpcevo.cli.arguments import TYPED
from hpcevo.cli.plan import Plan
from hpcevo.errors import InputError, warn
from hpcevo.fitness.own_files import Files, files_as_loaded
from hpcevo.planning.findings import subject_of
from hpcevo.settings.assay import load_model
from hpcevo.settings.step import Step
from hpcevo.solvers import REVISION
from hpcevo.store.files import writing

COMMAND = "cd repeat && hpcevo --config-dir . +experiment=repeat output=../again"
_FOLDER, _EXPERIMENT = "repeat", Path("experiment", "repeat.yaml")


def write_repeat(plan: Plan) -> list[str]:
    """Returns the lines that say how to repeat the run."""
    folder = plan.output / _FOLDER
    if folder.exists() and not (folder / _EXPERIMENT).exists():
        warn(f"{folder} is not hpcevo's, so the files to repeat this run are not written there.")
        return []
    files: Files = {}
    for step in plan.steps:
        if step.fitness.is_users:
            files |= files_as_loaded(step.fitness.name)
    advice = [f"To repeat this run, type in its folder or in a copy of it:\n  {COMMAND}"]
    advice += _also_needed(plan)
    content = {key: plan.config[key] for key in ("figure", "only") if plan.config[key]}
    content["steps"] = {step.name: _settings(step, files) for step in plan.steps}
    made_by = [f"This run was made by:\n  {TYPED.get()}"] if TYPED.get() else []
    lines = "\n".join([*made_by, *advice]).splitlines()
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None)
    comments = "".join(f"# {line}\n" for line in lines)
    with writing(folder):
        for place, data in {
            _EXPERIMENT: (comments + text).encode(errors="replace"),
            **files,
        }.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(data)
    return advice


def _also_needed(plan: Plan) -> list[str]:
    needs = []
    for step in plan.steps:
        if step.source is not None:
            needs.append(f"It also needs the run that it read, {step.source.folder}.")
        if step.fitness.is_users and not files_as_loaded(step.fitness.name):
            needs.append(f"It also needs {step.fitness.name}, which is in no module of your own.")
    return list(dict.fromkeys(needs))


def _settings(step: Step, files: Files) -> dict[str, Any]:
    """The step's record as an experiment would give it. What it names is added to `files`."""
    suffix, text, infers = _circuit_file(step.unforced, step.unforced.sbml.text)
    file = _added(files, "circuit", suffix, text)
    settings: dict[str, Any] = {"task": step.task.name, "circuit": file}
    settings |= {"infer_reactions": True} if infers else {}
    usual = {"kernel": REVISION, "stream": step.name, "params": {}, "initial": {}, "forcing": {}}
    record = step.record()
    own = record[step.task.section]
    for name in own.pop("discrete", ()):
        own["grid"][name] = {"values": own["grid"][name]}
    if step.findings:
        record["findings_of"] = subject_of(step)
    if step.source is not None:
        record["source"], own["step"] = str(step.source.folder), step.source.step.name
        record.pop("origin", None)
        # These would otherwise take the place of the values of the source's cells.
        record["params"] = {n: v for n, v in step.params.items() if n not in step.options.varied}
        if step.task.evolves:
            del own["starts"]
    elif step.task.evolves and len(step.options.starts) > 1 and step.options.varied:
        own["starts"] = _added(files, "starts", ".csv", _table(step))
    return settings | {key: value for key, value in record.items() if value != usual.get(key)}


def _added(files: Files, stem: str, suffix: str, text: str) -> str:
    """The name under which `files` now has this text."""
    data, place = text.encode(), Path(stem + suffix)
    while files.setdefault(place, data) != data:
        place = place.with_stem(f"{place.stem}_")
    return str(place)


def _table(step: Step) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, step.options.varied, lineterminator="\n")
    writer.writeheader()
    writer.writerows(step.options.full_starts(step.defaults))
    return text.getvalue()


@lru_cache(maxsize=8)
def _circuit_file(circuit: Model, sbml: str) -> tuple[str, str, bool]:
    """Its suffix, its text, and `infer_reactions`. SBML has the names and units, if it serves."""
    if sbml:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            (file := Path(folder, "circuit.xml")).write_bytes(sbml.encode())
            for infers in (False, True):
                with suppress(InputError):
                    if load_model(file, infers) == circuit:
                        return ".xml", sbml, infers
    return ".yaml", yaml_text(circuit), False
