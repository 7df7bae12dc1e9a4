"""A map of where noise helps, as tables for the screen and as a few sentences."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.noise_map import FLOOR_DECIDES, ranked_genes, typical_speed_ups
from hpcevo.analysis.race import TOO_NEAR
from hpcevo.report.from_silence import kinds_of_noise
from hpcevo.settings.step import Step
from hpcevo.tasks.base import Row
from hpcevo.values import rounded

_AS_GOOD = 1.1  # times the earliest arrival
_MANY_LEFT = 0.1
_AGREES = 0.2, 2  # a share of the real median, or so many generations


def read_map(step: Step, data: xr.Dataset) -> tuple[dict[str, list[Row]], list[str]]:
    genes = ranked_genes(data)
    best = data.sel(gene=genes[0])
    tables = {step.name: _speed_ups(best)}
    notes = [f"Each number in the table {step.name} is a speed-up by noise, under its molecules."]
    if data.sizes["gene"] > 1:
        tables["genes, each alone"] = _ranking(data, genes)
        notes.append(f"That table and the next lines are on {genes[0]}, which noise helps most.")
    if (data["status"] < 0).any():
        return tables, ["The map is unfinished. The same command goes on with it."]
    notes += _in_words(step, best)
    if checks := [check for _, check in sorted(data.attrs.get("checks", {}).items())]:
        tables["checks by real evolution"] = [_checked(check) for check in checks]
        notes.append(_agreement(checks))
    return tables, notes


def _number(value: float) -> str:
    return f"{rounded(value, 2):,.7g}"


def _factor(point: xr.Dataset) -> str:
    bound = "at least " if math.isinf(point["ode_median"]) else ""
    if math.isinf(point["noisy_median"]):
        bound = "at most "
    return f"{bound}{_number(float(point['speed_up']))}"


def _is_too_near(data: xr.Dataset) -> xr.DataArray:
    return (data["noisy_median"] <= TOO_NEAR) & (data["ode_median"] <= TOO_NEAR)


def _speed_ups(data: xr.Dataset) -> list[Row]:
    def text(point: xr.Dataset) -> str:
        verdict = "too near" if _is_too_near(point) else point["verdict"].item()
        is_known = verdict in ("faster", "slower") and point["speed_up"].notnull()
        return (
            _factor(point).replace("at least", ">").replace("at most", "<") if is_known else verdict
        )

    return [
        {"distance": distance, "sigma": sigma}
        | {
            f"{molecules:.7g}": text(data.sel(distance=distance, sigma=sigma, molecules=molecules))
            for molecules in data["molecules"].to_numpy()
        }
        for distance in data["distance"].to_numpy().tolist()
        for sigma in data["sigma"].to_numpy().tolist()
    ]


def _ranking(data: xr.Dataset, ranked: list[str]) -> list[Row]:
    rows: list[Row] = []
    for gene in ranked:
        own, typical = data.sel(gene=gene), typical_speed_ups(data).sel(gene=gene)
        row = {"gene": gene, "edge": float(own["edge"]), "speed-up": None, "at molecules": None}
        if typical.notnull().any():
            row |= {"speed-up": float(typical.max()), "at molecules": float(typical.idxmax())}
        shares = {v: (own["verdict"] == v).mean().item() for v in ("faster", "slower", "astray")}
        rows.append(row | {verdict: f"{share:.0%}" for verdict, share in shares.items()})
    lacking = [gene for gene in data["gene"].to_numpy().tolist() if gene not in ranked]
    return rows + [{"gene": gene, "edge": "none"} for gene in lacking]


def _in_words(step: Step, data: xr.Dataset) -> list[str]:
    middle = data.isel(sigma=data.sizes["sigma"] // 2)
    mutations = f"With mutations of {middle['sigma'].item():g}"
    helps = middle["verdict"] == "faster"
    best = []
    for index in np.flatnonzero(helps.any("molecules")):
        own = middle.isel(distance=index).isel(molecules=helps[index].to_numpy())
        peak = own.isel(molecules=int(own["noisy_median"].argmin("molecules")))
        is_best = own["noisy_median"] <= _AS_GOOD * peak["noisy_median"]
        best.append(
            f"{_levels(own['molecules'][is_best].values, data)}from a distance of "
            f"{own['distance'].item():g} (a factor of {_factor(peak)})"
        )
    lines = [f"The map is for {kinds_of_noise(step, 'so many molecules')}."]
    lines += [f"{mutations}, noise helps most {_listed(best)}."] if best else []
    if not best:
        lines.append(f"{mutations}, noise is not shown to help at any level.")
    elif idle := _where(~helps & ~_is_too_near(middle)):
        lines.append(f"It is not shown to help {idle}.")
    else:
        lines.append("It helps at every level on this map.")
    if _is_too_near(data).any():
        lines.append('Where a start is "too near", both sides arrive within a few generations.')
    for verdict, deed in (("astray", "leads populations away from the edge"), ("slower", "slows")):
        if places := _where((data["verdict"] == verdict).any("sigma")):
            lines.append(f"For some size of mutation, noise {deed} {places}.")
    if not data["verdict"].isin(["astray", "slower"]).any():
        lines.append("Nowhere on this map does it mislead populations or slow them.")
    floored = _where((data["under_floor"] >= FLOOR_DECIDES).any("sigma"))
    if "power_floor" in step.fitness.options.__dataclass_fields__:
        floor = f"assay.power_floor={step.assay.options.get('power_floor', 0):g}"
        lines.append(
            f"{floor} decides {floored}, since most starting cells there have a weaker rhythm."
            if floored
            else f"{floor} decides nowhere, since most starting cells have a stronger rhythm."
        )
    if count := int((data["left"] > _MANY_LEFT).sum()):
        lines.append(
            f"At {count} points, over {_MANY_LEFT:.0%} of the noisy populations went so far from "
            "the edge that they left the landscape. Those count as never arriving."
        )
    return lines


def _where(holds: xr.DataArray) -> str:
    """A clause for a mask over (distance, molecules). Distances that are alike share one."""
    distances: dict[str, list[str]] = {}
    for own in holds:
        if own.any():
            levels = _levels(own["molecules"][own].values, holds)
            distances.setdefault(levels, []).append(f"{own['distance'].item():g}")
    return _listed([f"{n}from a distance of {' or '.join(d)}" for n, d in distances.items()])


def _levels(chosen: np.ndarray, data: xr.Dataset | xr.DataArray) -> str:
    """As in "at 10 or 300 to 1,000 molecules ". Without molecular noise there is nothing to say."""
    if np.isinf(chosen).all():
        return ""
    places = np.searchsorted(data["molecules"].to_numpy(), chosen)
    runs = np.split(chosen, np.flatnonzero(np.diff(places) > 1) + 1)
    ends = (dict.fromkeys(f"{value:,.7g}" for value in (run[0], run[-1])) for run in runs)
    return f"at {' or '.join(' to '.join(pair) for pair in ends)} molecules "


def _listed(clauses: Sequence[str]) -> str:
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))


def _agrees(check: Mapping[str, Any]) -> bool:
    real = check["real"][1]
    return real is not None and abs(check["resampled"] - real) <= max(_AGREES[0] * real, _AGREES[1])


def _checked(check: Mapping[str, Any]) -> Row:
    (least, most), (low, high) = check["real"], check["interval"]
    row: Row = {key: check.get(key) for key in ("gene", "distance", "sigma", "molecules", "solver")}
    row |= {"noise": "yes" if check["noise"] else "no"}
    row["resampled median"] = check["resampled"]
    row["real median"] = f"> {least:g}" if most is None else most
    return row | {"95% low": low, "95% high": high, "agrees": "yes" if _agrees(check) else "no"}


def _agreement(checks: list[Mapping[str, Any]]) -> str:
    others = [check for check in checks if not _agrees(check)]
    text = (
        f"At {len(checks) - len(others)} of {len(checks)} points that were checked, the map's "
        f"median is within {_AGREES[0]:.0%} or {_AGREES[1]} generations of the real one."
    )
    wrong = sum(
        not check["interval"][0] <= check["resampled"] <= (check["interval"][1] or math.inf)
        for check in others
    )
    if wrong:
        text += f" At {wrong} it is outside their 95% interval too, so do not trust the map there."
    elif others:
        text += " Elsewhere it is within their 95% interval."
    if doubts := list(dict.fromkeys(doubt for check in checks for doubt in check["doubts"])):
        text += f" The audit doubts the approximation of noise, as {', and '.join(doubts)}."
    return text
