"""Draw concepts.png from real simulations: `python docs/figures/concepts.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import welch

import hpcevo

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "0.6"
T_END, DT, SEGMENT, TARGET = 40, 0.1, 128, 0.3
ASSAY = {"t_end": T_END, "dt": DT, "segment": SEGMENT, "target_frequency": TARGET}
CELL = "repressilator", {"r0": 4}
FEW, MANY = 20, 2000  # values of omega
CELLS, SURVIVORS = 12, 3


def time_course(omega):
    return hpcevo.simulate(*CELL, omega=omega, **ASSAY)["X"].squeeze()


def draw_cell(ax):
    ax.axvspan(T_END / 2, T_END, color="0.92")
    for omega, colour, words in ((FEW, ORANGE, "noisy"), (MANY, BLUE, "quiet")):
        x = time_course(omega)
        ax.plot(x["time"], x, color=colour, lw=1, label=f"Ω = {omega}: {words}")
    ax.text(
        0.75, 0.96, "the assay scores\nthis half", transform=ax.transAxes, ha="center", va="top"
    )
    ax.set(xlabel="Time", ylabel="Concentration of X", xlim=(0, T_END), ylim=(0, 4.5))
    ax.set_title("A cell is one simulation of the circuit")
    ax.legend(loc="upper left")


def draw_fitness(ax):
    late = time_course(FEW).sel(time=slice(T_END / 2, None)).values
    frequency, power = welch(late, 1 / DT, "boxcar", SEGMENT, noverlap=0, nfft=len(late))
    fitness = hpcevo.evaluate(*CELL, omega=FEW, **ASSAY)["fitness"].item()
    peak = frequency[power.argmax()], power.max()
    ax.plot(frequency, power, color=ORANGE)
    ax.plot(*peak, "o", color=ORANGE)
    ax.axvline(TARGET, color=GREY, ls="--")
    ax.text(TARGET + 0.01, 0.3 * peak[1], "target frequency", color="0.35")
    ax.annotate(
        "The higher this peak, and the\nnearer the target, the fitter\n"
        f"the cell. Here: {fitness:.2f}",
        peak,
        (0.42, 0.75 * peak[1]),
        arrowprops={"arrowstyle": "->", "shrinkB": 6},
    )
    ax.set(xlabel="Frequency", ylabel="Power", xlim=(0, 1), ylim=(0, None))
    ax.set_title("Its fitness comes from its spectrum")


def draw_generations(ax):
    population = hpcevo.evolve(
        "repressilator",
        {"r0": {"sigma": 0.3}},
        [{"r0": 2}],
        generations=6,
        cells=CELLS,
        selected_fraction=SURVIVORS / CELLS,
        omega=MANY,
        **ASSAY,
    ).isel(population=0, parameter=0)
    genes, parents = population["genotype"].values, population["parent"].values.astype(int)
    generations = np.indices(genes.shape)[0]
    for born in range(1, len(genes)):
        ax.plot([born - 1, born], [genes[born - 1, parents[born]], genes[born]], "0.85", lw=0.7)
    fittest = np.argsort(-population["fitness"].values)[:, :SURVIVORS]
    survivors = np.take_along_axis(genes, fittest, axis=1)
    ax.plot(generations.ravel(), genes.ravel(), "o", color=GREY, ms=3, label="a cell")
    ax.plot(generations[:, :SURVIVORS].ravel(), survivors.ravel(), "o", c=BLUE, label="a survivor")
    ax.set(xlabel="Generation", ylabel="The gene r0")
    ax.set_title("The fittest of a generation are parents of the next")
    ax.legend(loc="upper left")


def draw_run(ax):
    steps = {
        "Step: evolution": "populations, generations and cells",
        "Step: landscape": "fitness over a grid of parameters",
        "Step: boundary": "where the circuit oscillates without noise",
    }
    ax.add_patch(plt.Rectangle((0.01, 0.01), 0.98, 0.96, fc="0.95", ec=GREY))
    ax.text(0.05, 0.87, "hpcevo +experiment=fig6 output=runs/fig6", family="monospace")
    for top, (name, contents) in zip((0.8, 0.58, 0.36), steps.items(), strict=True):
        ax.add_patch(plt.Rectangle((0.05, top - 0.19), 0.9, 0.19, fc="white", ec=BLUE))
        ax.text(0.08, top - 0.08, name, weight="bold")
        ax.text(0.08, top - 0.155, contents)
    ax.text(0.05, 0.07, "then a table and figures, all in the folder runs/fig6")
    ax.set_title("A run is one command, and has steps")
    ax.set_axis_off()


if __name__ == "__main__":
    plt.rcParams.update(
        {
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "axes.titleweight": "bold",
            "axes.titlesize": 11,
            "legend.frameon": False,
        }
    )
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.4), layout="constrained")
    panels = draw_cell, draw_fitness, draw_generations, draw_run
    for draw, ax in zip(panels, axes.flat, strict=True):
        draw(ax)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
