"""Fig. S2: the raw spectra of Fig. S1's genotypes, beside the estimate that scores a cell."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import periodogram, welch

from hpcevo.figures.paper.common import NOISY, by_noise
from hpcevo.figures.style import Stored, shared_legend
from hpcevo.fitness.oscillation import Spectral

_TRANSIENT = 10_000  # samples. An assay ends here, having scored their second half.
_BAND = 0.06  # the share of the frequencies that is shown
_DEPTH = 3e-8  # of the view, relative to its top; a raw spectrum has far deeper dips
_RAW: dict[str, Any] = {"color": NOISY, "lw": 0.3, "rasterized": True, "label": "raw spectrum"}
_WELCH: dict[str, Any] = {"color": "black", "lw": 0.8, "label": "Welch's estimate, as in the assay"}


def figures(stored: Stored) -> dict[str, Figure]:
    def plot_spectra(ax: Axes, path: xr.DataArray, name: str) -> None:
        assay, x = stored[name][0].assay, path.to_numpy()
        transient = min(_TRANSIENT, len(x) // 2)
        scored = x[transient // 2 : transient + 1]
        segment = min(Spectral.of(assay).segment or len(scored), len(scored))
        raw = periodogram(x[transient:], 1 / assay.dt)
        smooth = welch(scored, 1 / assay.dt, "boxcar", segment, noverlap=0, nfft=len(scored))
        for (frequency, power), style in ((raw, _RAW), (smooth, _WELCH)):
            shown = slice(1, 2 + int(_BAND * len(frequency)))
            ax.plot(frequency[shown], np.where(power > 0, power, np.nan)[shown], **style)
        ax.set(xlabel="Frequency", ylabel="Power density", yscale="log", xmargin=0)

    if not (drawing := by_noise(stored, plot_spectra)):
        return {}
    for ax in drawing.axes[:3]:  # each column shares its axes
        top = ax.get_ylim()[1]
        ax.set_ylim(top * _DEPTH, top)
    shared_legend(drawing, ncols=2)
    return {"figS2": drawing}
