"""Fig. S1: time courses of three silent genotypes as the noise falls."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.figures.paper.common import NOISY, by_noise
from hpcevo.figures.style import Stored, label


def figures(stored: Stored) -> dict[str, Figure]:
    def plot_path(ax: Axes, path: xr.DataArray, name: str) -> None:
        late = path[stored[name][0].assay.discarded :]
        ax.plot(late["time"], late, color=NOISY, linewidth=0.5)
        ax.set(xlabel="Time", ylabel=label(path.name), xmargin=0)

    drawing = by_noise(stored, plot_path)
    return {"figS1": drawing} if drawing else {}
