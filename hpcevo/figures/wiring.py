"""Evolutions of a circuit's wiring, and landscapes over wirings."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hpcevo.analysis.motifs import (
    Wins,
    by_wins,
    count_wins,
    evolving_network,
    fittest_wirings,
    motif_scores,
)
from hpcevo.analysis.wiring import Motif, Network
from hpcevo.evolution.results import of_fittest
from hpcevo.figures.network import link_legend, plot_network
from hpcevo.figures.style import (
    COLOURS,
    PAGE_WIDTH,
    Stored,
    axis_label,
    label,
    page,
    time_label,
    whole_ticks,
)
from hpcevo.fitness.target import Target
from hpcevo.settings.step import Step

_COLUMNS = 8  # networks in a row
_PERIODS = 6  # of the target, in a time course
_STEP_COLOURS = (COLOURS[2], COLOURS[6], *COLOURS[3:6])


def evolution_figure(stored: Stored) -> Figure:
    """For steps that evolve wiring. It follows the fittest population of the first."""
    networks = {name: net for name, (step, _) in stored.items() if (net := evolving_network(step))}
    colours = {name: _STEP_COLOURS[i % len(_STEP_COLOURS)] for i, name in enumerate(networks)}
    first = next(iter(networks))
    step, data = stored[first]
    fitness, done = of_fittest(data, "fitness").to_numpy(), data["generations_done"].to_numpy()
    best = int(np.nan_to_num(fitness[np.arange(len(done)), done - 1], nan=-np.inf).argmax())
    drawing = _page(7.0, networks[first])
    history, climb, motifs = drawing.subfigures(3, squeeze=False, height_ratios=(2.1, 2, 2.9))[:, 0]

    wirings = fittest_wirings(step, data, networks[first])[best]
    shown, changes = _generations_to_show(wirings, fitness[best])
    _plot_history(history, step, data.isel(population=best), networks[first], wirings, shown)
    when = "when its wiring changed"
    if changes - {*shown}:
        when = f"at {len(changes & {*shown})} of the {len(changes)} changes of its wiring"
    whose = f"population {best} ({label(first)}, solver={step.solver})"
    _heading(history, "A", f"The fittest cell in {whose}: first, last, and {when}")

    ax = climb.subplots()
    for name, colour in reversed(colours.items()):
        paths = of_fittest(stored[name][1], "fitness").to_numpy()
        ax.plot(paths.T, color=colour, linewidth=0.6, alpha=0.55)
    ax.plot(fitness[best], color=colours[first], linewidth=1.6)
    ax.plot(shown, fitness[best, shown], "o", color=colours[first], mec="white", markersize=5)
    ax.set(xlabel="Generation", ylabel="Fitness")
    ax.margins(x=0.01)
    whole_ticks(ax.xaxis)
    _heading(climb, "B", "The fittest cell of every population. Dots mark the cells above")

    wins = {name: count_wins(*stored[name], network) for name, network in networks.items()}
    _plot_wins(motifs, wins, colours)
    _heading(motifs, "C", "How often each motif won, whichever gene takes which part")
    key = [Patch(color=colour, label=label(name)) for name, colour in colours.items()]
    if any(own.oscillating is not None for own in wins.values()):
        key.append(Patch(facecolor="white", edgecolor="0.3", label="does not oscillate by itself"))
    motifs.legend(handles=[*key, *link_legend()], loc="outside lower center", ncols=5)
    return drawing


def _page(height: float, network: Network) -> Figure:
    """Larger for more genes, so that their links stay apart."""
    scale = max(len(network.nodes) / 3, 1)
    return page(scale * height, scale * PAGE_WIDTH)


def _heading(panel: FigureBase, letter: str, text: str) -> None:
    panel.suptitle(rf"$\bf{{{letter}}}$   {text}", x=0.01, ha="left", size=8)


def _generations_to_show(wirings: np.ndarray, fitness: np.ndarray) -> tuple[list[int], set[int]]:
    """The first, the last, and the changes of wiring that gained most; and all its changes."""
    if not len(wirings):
        return [], set()
    changes = (np.flatnonzero((wirings[1:] != wirings[:-1]).any(axis=(1, 2))) + 1).tolist()
    scores = np.nan_to_num(fitness)
    by_gain = sorted(changes, key=lambda new: scores[new - 1] - scores[new])
    shown = [0]
    for generation in sorted(by_gain[: _COLUMNS - 2]):
        if (wirings[generation] != wirings[shown[-1]]).any():  # not merely a change back
            shown.append(generation)
    return sorted({*shown, len(wirings) - 1}), set(changes)


def _plot_history(
    panel: FigureBase,
    step: Step,
    population: xr.Dataset,
    network: Network,
    wirings: np.ndarray,
    generations: Sequence[int],
) -> None:
    grid = panel.add_gridspec(2 if "trajectory" in population else 1, _COLUMNS)
    first: Axes | None = None
    for column, generation in enumerate(generations):
        ax = panel.add_subplot(grid[0, column])
        plot_network(ax, wirings[generation], network.nodes)
        ax.set_title(f"Generation {generation}", size=7)
        if "trajectory" not in population:
            continue
        path = population["trajectory"].isel(
            generation=generation, repeat=0, condition=0, missing_dims="ignore"
        )
        if "cell" in path.dims:
            path = path.isel(cell=int(population["fittest"][generation]))
        frequency, end = Target.of(step.assay).target_frequency, step.assay.t_end
        path = path.sel(time=slice(end - _PERIODS / frequency if frequency else end / 2, None))
        ax = panel.add_subplot(grid[1, column], sharey=first)
        ax.plot(path["time"], path, color="0.15", linewidth=0.6)
        ax.locator_params(nbins=2)
        ax.tick_params(labelleft=first is None, labelsize=6)
        if first is None:
            first = ax
            ax.set(xlabel=time_label(), ylabel=axis_label(path.attrs["species"]))


def _plot_wins(panel: FigureBase, wins: Mapping[str, Wins], colours: Mapping[str, str]) -> None:
    """The most frequent motifs each get a column, and the rest share one."""
    motifs = by_wins(wins)
    found = [motif for motif in motifs if motif is not None]
    room = _COLUMNS + 1 - (None in motifs)
    drawn = found if len(found) <= room else found[: room - 1]
    groups: list[Sequence[Motif | None]] = [[motif] for motif in drawn]
    texts = []
    if rest := found[len(drawn) :]:
        groups.append(rest)
        texts.append(f"{len(rest)} other\nmotifs")
    if None in motifs:
        groups.append([None])
        texts.append("No cell\nscored")
    ax = _above_motifs(panel, drawn, texts)
    width = 0.7 / len(wins)
    for index, (name, own) in enumerate(wins.items()):
        places = np.arange(len(groups)) + (index - (len(wins) - 1) / 2) * width
        solid = own.won if own.oscillating is None else own.oscillating
        for counts, fill in ((own.won, "white"), (solid, colours[name])):
            heights = np.array([sum(counts[motif] for motif in group) for group in groups])
            some = heights > 0
            ax.bar(places[some], heights[some], 0.85 * width, color=fill, edgecolor=colours[name])
    ax.set_ylabel("Populations")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _above_motifs(panel: FigureBase, motifs: Sequence[Motif], texts: Sequence[str] = ()) -> Axes:
    """Axes whose places 0, 1, ... are labelled with these motifs, and then these texts."""
    ax, below = panel.subplots(2, sharex=True, height_ratios=(5, 3))
    ax.set(xlim=(-0.5, max(len(motifs) + len(texts), _COLUMNS) - 0.5), xticks=[])
    below.set_axis_off()
    for place, motif in enumerate(motifs):
        inset = below.inset_axes((place - 0.48, 0, 0.96, 1), transform=below.transData)
        plot_network(inset, motif, ascii_uppercase)
    for place, text in enumerate(texts, len(motifs)):
        below.text(place, 0.5, text, ha="center", va="center")
    return ax


def landscape_figure(step: Step, data: xr.Dataset, network: Network) -> Figure:
    scores = motif_scores(step, data, network)
    best = [motif for motif, own in scores.items() if any(own)][: 2 * _COLUMNS]
    rows = [best[first : first + _COLUMNS] for first in range(0, len(best), _COLUMNS)] or [[]]
    drawing = _page(0.6 + 2.0 * len(rows), network)
    for panel, row in zip(drawing.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        ax = _above_motifs(panel, row)
        for place, motif in enumerate(row):
            beside = np.linspace(-0.25, 0.25, len(scores[motif]) + 2)[1:-1]
            ax.plot(place + beside, sorted(scores[motif]), "o", color="0.2", markersize=3)
        ax.update_datalim([(0, score) for motif in best for score in scores[motif]])
        ax.set_ylabel("Fitness")
    panel.legend(handles=link_legend(), loc="outside lower center", ncols=2)
    drawing.suptitle(
        f"{label(step.circuit.name)}, solver={step.solver}: the {len(best)} best of "
        f"{len(scores):,} motifs. Each dot is one way to give the genes their parts"
    )
    return drawing
