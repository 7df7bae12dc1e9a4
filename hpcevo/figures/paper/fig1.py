"""Fig. 1C-J: both circuits with and without noise. Panels A and B of the paper are diagrams."""

from matplotlib.figure import Figure

from hpcevo.figures.dark import shade_dark
from hpcevo.figures.paper.common import holds
from hpcevo.figures.style import Stored, describe, label, letter, page, shared_legend
from hpcevo.settings.cells import Simulation

_STEPS = ("repressilator_ode", "repressilator_noisy", "titration_ode", "titration_noisy")


def figures(stored: Stored) -> dict[str, Figure]:
    if not holds(stored, Simulation, *_STEPS):
        return {}
    if any(stored[name][1].sizes["cell"] != 2 for name in _STEPS):
        return {}
    drawing = page(6.8)
    axes = drawing.subplots(4, 2, sharex="row", sharey="row").ravel()
    panels = [(cell, name) for cell in range(2) for name in _STEPS]
    for ax, mark, (cell, name) in zip(axes, "CDEFGHIJ", panels, strict=True):
        step, data = stored[name]
        for species in step.circuit.species:
            ax.plot(data["time"], data[species][cell, 0], linewidth=0.7, label=label(species))
        own = {key: values[cell] for key, values in step.options.cells.items()}
        shade_dark(ax, step, own, float(data["time"][-1]))
        noise = describe({"omega": step.assay.omega}) if step.solver.noisy else "ODE"
        ax.set_title(f"{label(step.circuit.name)}, {describe(own)}, {noise}", loc="right")
        ax.set(xlabel="Time", ylabel="Concentration" if name.endswith("ode") else "", xmargin=0)
        letter(ax, mark)
    shared_legend(drawing, ncols=3)
    return {"fig1": drawing}
