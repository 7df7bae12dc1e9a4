"""Write traces.csv: Hes1 in 30 made-up cells, as a microscope would see them."""

import numpy as np
import pandas as pd

import hpcevo

paths = hpcevo.simulate(
    "examples/hes1.yaml", params={"tau": 25, "K": 80}, replicates=30, omega=1, t_end=2720, dt=10
)
light = 3.7 * paths["P"].sel(cell=0, time=slice(2000, None)).values  # long after the start
random = np.random.default_rng(0)
light += 0.1 * light.mean() * random.standard_normal(light.shape)

table = pd.DataFrame({"Time [min]": 10 * np.arange(light.shape[1])})
for number, trace in enumerate(light, 1):
    table[f"Cell {number}"] = pd.Series(trace[: random.integers(50, 74)])  # cells get lost
table.round(1).to_csv("traces.csv", index=False)
