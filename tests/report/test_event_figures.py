import numpy as np
from numpy.testing import assert_array_equal
from support import circuit

from hpcevo.figures import simulate
from hpcevo.fitness.base import labelled
from hpcevo.planning.steps import build_step


def test_parameters_that_events_set_have_their_own_panel():
    model = circuit(
        {"X": 1},
        ("X ->", "k", "k * status"),
        parameters={"k": 1, "status": 1},
        definitions={"light": "t % 2 < 1"},
        events=[{"when": "t >= 1", "set": {"k": "2 * k", "status": 0}}],
        assay={"t_end": 3, "dt": 1},
    )
    step = build_step(None, {"task": "simulate", "circuit": model, "simulate": {"cells": {"k": 3}}})
    courses = {"X": [1, 0, 0, 0], "light": [1, 0, 1, 0], "k": [3, 6, 6, 6], "status": [1, 0, 0, 0]}
    outputs = {name: np.array([[path]], float) for name, path in courses.items()}
    paths = labelled(outputs, {"k": [3]}, "X", step.assay).assign(status=("cell", [0]))
    assert paths["k_"].dims == ("cell",)
    ax = simulate.figure(step, paths).axes[1]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "k",
        "status_",
        "light low",
    ]
    assert_array_equal([line.get_ydata() for line in ax.lines], [courses["k"], courses["status"]])
    assert ax.get_ylabel() == "Value"
