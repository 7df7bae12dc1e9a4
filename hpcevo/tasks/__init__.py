"""One module a task. Each has these functions:

- `cost(step, stored)` checks that the solvers apply, and estimates what is left to do;
- `run(step, context)` fills the step's group, going on from what it holds;
- `summary(step, data)` gives the rows of the closing table;
- `notes(step, data)`, if it has one, gives lines to print below that.
"""

from importlib import import_module
from typing import Any


def task_module(name: str) -> Any:
    return import_module(f"hpcevo.tasks.{name}")
