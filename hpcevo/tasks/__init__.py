"""The tasks, and their table. Importing this package loads none of them.

A task's module has these functions:

- `cost(step, stored)` checks that the solvers apply, and estimates what is left to do;
- `run(step, context)` fills the step's group, going on from what it holds;
- `summary(step, data)` gives the rows of the closing table.

It may have `conclude(step, context)`, a check of a finished step that only a saved run gets;
`notes(step, data)`, lines to print below that table; `abridged(step, data, rows)`,
narrower rows for the screen with a note on them; `overview(step, data)`, a curve and some numbers
by which a sweep compares its jobs; and `write_files(step, data, folder)`, which adds files to the
run's folder and gives their paths. If its row says `is_source` or takes a source as its "start",
it also has the functions that hpcevo.tasks.sources lists.
"""

from hpcevo.settings.step import TaskRow

# Where a run has several steps that could be a source, the earlier row's is taken.
_ROWS = [
    TaskRow(
        "evolve",
        "hpcevo.tasks.evolve",
        options="hpcevo.evolution.settings:Evolution",
        section="evolution",
        step_name="evolution",
        work="scores",
        figure="hpcevo.figures.evolve:figure",
        source="start",
        is_source=True,
        evolves=True,
    ),
    TaskRow(
        "landscape",
        "hpcevo.tasks.landscape",
        options="hpcevo.settings.cells:Landscape",
        section="landscape",
        step_name="landscape",
        work="scores",
        figure="hpcevo.figures.landscape:figure",
        source="optional",
        is_source=True,
    ),
    TaskRow(
        "simulate",
        "hpcevo.tasks.simulate",
        options="hpcevo.settings.cells:Simulation",
        section="simulate",
        step_name="simulation",
        work="simulates",
        figure="hpcevo.figures.simulate:figure",
        source="start",
    ),
    TaskRow(
        "bifurcation",
        "hpcevo.tasks.bifurcation",
        options="hpcevo.settings.bifurcation:Bifurcation",
        section="bifurcation",
        step_name="bifurcation",
        work="analyses",
        figure="hpcevo.figures.bifurcation:figure",
    ),
    TaskRow(
        "audit",
        "hpcevo.tasks.audit",
        options="hpcevo.settings.inspection:Audit",
        section="audit",
        step_name="audit",
        work="scores",
        figure="hpcevo.figures.audit:figure",
        source="required",
    ),
    TaskRow(
        "replay",
        "hpcevo.tasks.replay",
        options="hpcevo.settings.inspection:Replay",
        section="replay",
        step_name="replay",
        work="scores",
        figure="hpcevo.figures.replay:figure",
        source="required",
    ),
    TaskRow(
        "export",
        "hpcevo.tasks.export",
        options="hpcevo.settings.inspection:Export",
        section="export",
        step_name="export",
        work="analyses",
        source="start",
    ),
]
TASKS = {row.name: row for row in _ROWS}
PLOT = "plot"  # a value of `task` that runs no step, and so has no row
