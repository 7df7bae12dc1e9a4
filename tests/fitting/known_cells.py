"""Data whose truth is known, drawn from exact distributions and by none of hpcevo's code."""

from collections import deque

import numpy as np
import pandas as pd
from scipy import optimize

BIRTH_DEATH = {
    "species": {"X": 0},
    "parameters": {"k": 10, "g": 1},
    "reactions": [{"equation": "-> X", "k": "k"}, {"equation": "X ->", "k": "g"}],
}
TWO_STATE = {
    "species": {"Off": 1, "On": 0, "M": 0},
    "parameters": {"k_on": 1, "k_off": 1, "k": 20},
    "reactions": [
        {"equation": "Off -> On", "k": "k_on"},
        {"equation": "On -> Off", "k": "k_off"},
        {"equation": "On -> On + M", "k": "k"},
        {"equation": "M ->", "k": 1},
    ],
}


def birth_death(k, g, times, cells, random, start=0):
    """Counts over (cell, time). Old molecules survive by chance, and new ones are Poisson."""
    counts, paths = np.broadcast_to(start, cells), []
    for kept in np.exp(-g * np.diff(times, prepend=0)):
        counts = random.binomial(counts, kept) + random.poisson(k / g * (1 - kept), cells)
        paths.append(counts)
    return np.array(paths).T


def means(truth, random, cells=100, same_cells=True):
    times = np.arange(0, 21) / 4
    counts = birth_death(truth["k"], truth["g"], times, cells, random)
    if not same_cells:
        counts = random.poisson(
            truth["k"] / truth["g"] * -np.expm1(-truth["g"] * times), counts.shape
        )
    columns = {"X": counts.mean(axis=0), "X_sd": counts.std(axis=0, ddof=1), "cells": cells}
    return pd.DataFrame({"time": times, **columns})


def snapshots(truth, random, cells=300):
    """A two-state gene's steady state is a Poisson mixed over a beta distribution."""
    activity = random.beta(truth["k_on"], truth["k_off"], cells)
    return pd.DataFrame({"M": random.poisson(truth["k"] * activity)})


def traces(truth, random, cells=20):
    """In the steady state, with unequal lengths and a tenth of the values missing."""
    k, g, times = truth["k"], truth["g"], np.arange(40) / 4
    counts = birth_death(k, g, times, cells, random, random.poisson(k / g, cells))
    values = truth["scale"] * counts + truth["noise"] * random.standard_normal(counts.shape)
    values[np.arange(40) >= random.integers(20, 41, (cells, 1))] = np.nan
    values[random.random(values.shape) < 0.1] = np.nan
    return pd.DataFrame({"time": times, **{f"cell {n}": row for n, row in enumerate(values)}})


def hes1_traces(tau, random, cells=30):
    """Twelve hours of examples/hes1.yaml by a plain delayed SSA, times 3.7, with 10% noise."""
    times, columns = 1000 + 10.0 * np.arange(73), {}
    for cell in range(cells):
        now, m, p, under_way, path = -random.uniform(0, 500), 3, 100, deque(), []
        while len(path) < len(times):
            starts = 1 / (1 + (p / 100) ** 5)
            total = starts + 1.03 * m + 0.03 * p
            now += random.exponential() / total
            finishes = bool(under_way) and under_way[0] <= now
            now = under_way.popleft() if finishes else now
            while len(path) < len(times) and times[len(path)] < now:
                path.append(p)
            if finishes:
                m += 1
            elif (pick := random.random() * total - starts) < 0:
                under_way.append(now + tau)
            elif pick < 0.03 * m:
                m -= 1
            else:
                p += 1 if pick < 1.03 * m else -1
        columns[f"cell {cell}"] = 3.7 * np.array(path) * random.normal(1, 0.1, len(times))
    return pd.DataFrame({"time": times - 1000, **columns})


# By kind: the circuit, what makes its data, the bounds, and the other keywords of its fit.
PROBLEMS = {
    "means": (
        BIRTH_DEATH,
        lambda truth, random: means(truth, random, same_cells=random.random() < 0.5),
        {"k": (0.5, 50), "g": (0.05, 5)},
        {},
    ),
    "snapshots": (
        TWO_STATE,
        snapshots,
        {"k_on": (0.3, 5), "k_off": (0.3, 10), "k": (4, 60)},
        {"t_end": 16},
    ),
    "traces": (
        BIRTH_DEATH,
        traces,
        {"k": (2, 20), "g": (0.4, 4), "scale": (1, 100), "noise": (0.5, 10)},
        {"observe": "X"},
    ),
}


def drawn_problem(kind, number):
    """The truth, drawn within the bounds, and the arguments of a fit to fresh data."""
    circuit, make, bounds, keys = PROBLEMS[kind]
    random = np.random.default_rng([number, len(kind)])
    truth = {name: np.exp(random.uniform(*np.log(pair))) for name, pair in bounds.items()}
    bounds = {name: {"min": low, "max": high} for name, (low, high) in bounds.items()}
    keys = keys | {name: bounds.pop(name) for name in ("scale", "noise") if name in bounds}
    return truth, {"circuit": circuit, "data": make(truth, random), "parameters": bounds, **keys}


def two_state_maximum_likelihood(counts):
    """k_on, k_off and k, from the stationary master equation."""
    top, seen = 2 * counts.max() + 20, np.bincount(counts)
    birth, death = np.eye(top, k=-1) - np.eye(top), np.diag(np.arange(1.0, top), 1)
    birth[-1, -1], death = 0, death - np.diag(np.arange(top))

    def surprise(logs):
        (on, off, k), one = np.exp(logs), np.eye(top)
        rates = np.block([[death - on * one, off * one], [on * one, death + k * birth - off * one]])
        rates[0] = 1
        chances = np.linalg.solve(rates, np.eye(2 * top)[0]).reshape(2, top).sum(axis=0)
        return -seen @ np.log(chances[: len(seen)].clip(1e-300))

    start = np.log([1, 1, 2 * counts.mean()])
    return np.exp(optimize.minimize(surprise, start, method="Nelder-Mead").x)
