"""What a map must know before it runs: each gene's edge, and a solver for each level of noise."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from hpcevo.engine.measurement import Measurement
from hpcevo.errors import InputError
from hpcevo.evolution.resampled import NoiseMap
from hpcevo.planning.calibration import peak_of
from hpcevo.planning.edge import NoEdge, beyond, edge_of
from hpcevo.planning.findings import Commentary, Finding, Known, found
from hpcevo.running.choosing import PILOT, cheapest_valid
from hpcevo.running.mapping import alone, course_of, finding_name
from hpcevo.settings.step import Step
from hpcevo.values import rounded


def with_edges(step: Step, known: Known) -> Step:
    """The step with a finding for each gene, unless it has them from a store."""
    options: NoiseMap = step.options
    genes, findings = options.evolution.genes, dict(step.findings)
    if all(finding_name(name) in findings for name in genes):
        return step
    step.check()
    shared = [step.assay.record(), step.solver.name, options.distances, options.molecules]
    for name, gene in genes.items():
        question = ["map", name, asdict(gene), *shared]
        findings[finding_name(name)] = found(step, question, known, partial(_find, step, name))
    if not any("edge" in findings[finding_name(name)] for name in genes):
        raise InputError(findings[finding_name(next(iter(genes)))]["refusal"])
    return replace(step, findings=findings)


def _find(step: Step, name: str) -> Finding:
    options: NoiseMap = step.options
    try:
        edge = edge_of(alone(step, name), {})
    except NoEdge as refusal:
        return {"text": f"{name} has no edge of oscillation.", "refusal": str(refusal)}
    silent, peak = beyond(alone(step, name), edge, max(options.distances)), peak_of(step)
    if not peak > 0:
        raise InputError(f"Without noise {step.assay.species} is 0. Set another assay.species.")
    omegas = [rounded(molecules / peak) for molecules in options.molecules]
    finding = {"edge": edge["edge"], "silent": silent, "omegas": omegas}
    finding["solvers"] = [step.solver.name] * len(omegas)
    if step.solver.approximates_noise:
        commentary = Commentary(f"Choosing a solver for each level of noise along {name}.")
        for level, molecules in enumerate(options.molecules):
            commentary.say(f"  trying {molecules:,g} molecules")
            course = course_of(step, name, finding, level)
            pilot = course.cells(np.linspace(0, max(options.distances), 4), PILOT // 4)
            finding["solvers"][level] = cheapest_valid(Measurement.of(course.step), pilot).name
    text = f"{name} is {step.defaults[name]:.6g}, and has its edge at {edge['edge']:.4g}."
    if step.solver.approximates_noise:
        levels: dict[str, list[str]] = {}
        for solver, molecules in zip(finding["solvers"], options.molecules, strict=True):
            levels.setdefault(solver, []).append(f"{molecules:.7g}")
        chosen = "; ".join(f"{solver} for {', '.join(own)}" for solver, own in levels.items())
        text += f" Solvers by molecules: {chosen}."
    return finding | {"text": text}
