"""The tasks, and their table. Importing this package loads none of them."""

from hpcevo.settings.step import TaskRow

# Where a run has several steps that could be a source, the earlier row's is taken.
_ROWS = [
    TaskRow(
        "evolve",
        "hpcevo.tasks.evolve:EvolveTask",
        options="hpcevo.evolution.settings:Evolution",
        section="evolution",
        step_name="evolution",
        work="scores",
        figure="hpcevo.figures.evolve:figure",
        source="start",
        as_source="hpcevo.running.history:StoredEvolution",
        evolves=True,
    ),
    TaskRow(
        "landscape",
        "hpcevo.tasks.landscape:LandscapeTask",
        options="hpcevo.settings.cells:Landscape",
        section="landscape",
        step_name="landscape",
        work="scores",
        figure="hpcevo.figures.landscape:figure",
        source="optional",
        as_source="hpcevo.tasks.landscape:StoredLandscape",
    ),
    TaskRow(
        "simulate",
        "hpcevo.tasks.simulate:SimulateTask",
        options="hpcevo.settings.cells:Simulation",
        section="simulate",
        step_name="simulation",
        work="simulates",
        figure="hpcevo.figures.simulate:figure",
        source="start",
    ),
    TaskRow(
        "bifurcation",
        "hpcevo.tasks.bifurcation:BifurcationTask",
        options="hpcevo.settings.bifurcation:Bifurcation",
        section="bifurcation",
        step_name="bifurcation",
        work="analyses",
        figure="hpcevo.figures.bifurcation:figure",
    ),
    TaskRow(
        "audit",
        "hpcevo.tasks.audit:AuditTask",
        options="hpcevo.settings.inspection:Audit",
        section="audit",
        step_name="audit",
        work="scores",
        figure="hpcevo.figures.audit:figure",
        source="required",
    ),
    TaskRow(
        "replay",
        "hpcevo.tasks.replay:ReplayTask",
        options="hpcevo.settings.inspection:Replay",
        section="replay",
        step_name="replay",
        work="scores",
        figure="hpcevo.figures.replay:figure",
        source="required",
    ),
    TaskRow(
        "export",
        "hpcevo.tasks.export:ExportTask",
        options="hpcevo.settings.inspection:Export",
        section="export",
        step_name="export",
        work="analyses",
        source="start",
    ),
]
TASKS = {row.name: row for row in _ROWS}
PLOT = "plot"  # a value of `task` that runs no step, and so has no row
