"""What is worked out from a circuit before a step runs. It is stored, for a resume to use."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hpcevo.settings.step import Step

Finding = dict[str, Any]  # as JSON holds it. Its "text" is for the user
Known = dict[str, Finding]  # by a digest of the question
_LINE_EVERY = 5  # seconds


class Commentary:
    """Says what is being worked out, and every few seconds how far that has come."""

    def __init__(self, beginning: str) -> None:
        self._due = 0.0
        self.say(beginning)

    def say(self, text: str) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _LINE_EVERY
            logging.getLogger("hpcevo").info(text)


def found(step: Step, question: Any, known: Known, find: Callable[[], Finding]) -> Finding:
    """The answer to a question about the step's circuit, from `known` if it is there."""
    record = step.record()
    subject = [step.unforced.text, *(record[key] for key in ("params", "initial", "forcing"))]
    subject += [record["division"]] if "division" in record else []
    if (digest := _digest([subject, question])) not in known:
        known[digest] = json.loads(json.dumps({**find(), "question": digest}))
    return known[digest]


def subject_of(step: Step) -> str:
    """It changes with any setting on which the step's findings may rest."""
    record = step.record()
    own = [record.get("evolution", {}).get(key) for key in ("genes", "starts")]
    shared = [record[key] for key in ("params", "initial", "forcing", "assay")]
    shared += [record["division"]] if "division" in record else []
    if step.task.planner:
        own += [record[step.task.section], record["solver"]]
    return f"settings {_digest([step.unforced.text, *shared, *own])[:12]}"


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def stored_findings(runs: Iterable[Mapping[str, Any]]) -> Known:
    """What the runs with these attributes have already worked out."""
    records = (record for run in runs for record in run["steps"].values())
    return {f["question"]: f for record in records for f in record.get("findings", {}).values()}


def announcements(steps: Iterable[Step]) -> list[str]:
    texts = (finding["text"] for step in steps for finding in step.findings.values())
    return list(dict.fromkeys(texts))
