"""The speed-up and the verdict: against SciPy, and their false alarms and coverage."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import stats

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.race import Race
from hpcevo.analysis.resampling import Resampler
from hpcevo.analysis.terrain import Terrain
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.settings import Evolution
from hpcevo.report.verdict import verdict

CLAIMS = ("faster", "slower", "astray")
LAST = 59


def side(generations, travel=None):
    generations = np.array(generations)
    travel = None if travel is None else np.array(travel, float)
    return Arrivals(np.minimum(generations, LAST), generations <= LAST, travel)


EARLY, LATE, NEVER = side(range(10, 18)), side(range(36, 44)), side([99] * 8)


def said(*sides):
    race = Race.of(*sides)
    return race.verdict, verdict(race)


@pytest.mark.parametrize("sizes", [(2, 2), (3, 5), (6, 4), (12, 14)])
def test_the_p_value_is_scipys_permutation_test_of_its_log_rank_statistic(sizes):
    random = np.random.default_rng(sum(sizes))
    times = [
        random.integers(0, 90, sizes[0]) // 8 * 8,
        random.integers(20, 110, sizes[1]) // 8 * 8,
    ]
    pooled = np.minimum(np.concatenate(times), LAST)

    def excess(one, _):  # of arrivals, over those expected from who was still waiting
        events = np.concatenate(times)[np.concatenate(times) <= LAST]
        shares = [(np.minimum(one, LAST) >= t).sum() / (pooled >= t).sum() for t in events]
        return abs((one <= LAST).sum() - sum(shares))

    expected = stats.permutation_test(
        times, excess, alternative="greater", n_resamples=2000, rng=random
    )
    is_exact = sum(sizes) < 20
    p_value = np.nan_to_num(Race.of(*map(side, times)).speed_up.p_value, nan=1)  # if none arrives
    assert p_value == pytest.approx(expected.pvalue, abs=1e-9 if is_exact else 0.03)


def test_each_of_the_five_verdicts():
    assert re.search(r"speeds up .* factor of 3 \(95% interval 2.3 to 3.9\)", said(EARLY, LATE)[1])
    assert "slows down this evolution, by a factor of at least 4.5:" in said(NEVER, EARLY)[1]
    assert said(LATE, side(range(37, 45)))[0] == "same"
    backwards = side([99] * 8, -20 - np.arange(8))
    drifting = side([99] * 8, np.arange(8) - 4)
    assert said(backwards, drifting)[0] == "astray"
    assert said(backwards, backwards)[0] == said(drifting, backwards)[0] == "unsure"
    assert re.search("cannot tell.*generations=180", said(NEVER, NEVER)[1])
    assert re.search("cannot tell.*replicates=32", said(EARLY, EARLY)[1])


def test_few_populations_or_a_near_start_claim_nothing():
    assert said(side([10]), side([40]))[0] == "unsure"
    assert said(side([10, 11, 12]), side([40, 41, 42]))[0] == "unsure"
    assert said(side([10, 11, 12, 13]), side([40, 41, 42, 43]))[0] == "faster"
    assert re.search("cannot tell.*too near", said(side([1] * 8), side([2] * 8))[1])


def test_populations_that_never_arrive_bound_the_speed_up_unless_they_are_resampled():
    assert Race.of(EARLY, NEVER).speed_up.bounds == (LAST / 13, np.inf)
    waiting = Arrivals(np.arange(1101, 1501), np.ones(400, bool))
    assert Race.of(EARLY, NEVER, waiting).speed_up.bounds == (100, 100)
    nothing = Race.of(NEVER, NEVER).speed_up
    assert nothing.bounds == nothing.interval == (0, np.inf)
    assert np.isnan(nothing.p_value)


def test_a_bound_that_leaves_the_direction_open_is_not_mapped():
    waiting = Arrivals(np.arange(1101, 1501), np.ones(400, bool))
    assert np.isnan(Race.of(NEVER, NEVER, waiting).speed_up.telling)  # at most 22
    assert Race.of(NEVER, EARLY).speed_up.telling == 13 / LAST
    assert Race.of(EARLY, NEVER).speed_up.telling == LAST / 13


def test_the_sentence_holds_the_setting_and_the_audits_doubts():
    text = verdict(Race.of(EARLY, LATE), "from here", ["its fitness is biased"])
    assert re.fullmatch(r"Noise speeds up[^;]*, from here; but .* its fitness is biased\.", text)


@cache
def pool(slope, distance):
    """Populations on a slope in units of the noise, with their arrivals in 60 generations."""
    genes, grid = {"a": Gene(1.0)}, np.array([-1000.0, 1000.0])
    fitness = slope * grid[:, None] + stats.norm.ppf((np.arange(64) + 0.5) / 64)
    settings = Evolution(genes, ({},), LAST + 1, 30, 0.1, 1)
    resampler = Resampler(settings, Terrain(genes, {"a": grid}, fitness), np.random.default_rng(0))
    inherited, paths = resampler.founders({"a": -distance}, 1000), []
    for generation in range(LAST + 1):
        now = resampler.live(inherited, generation)
        inherited = now.inherited
        paths.append(now.best[:, 0])
    beyond = np.array(paths) > 0
    arrival = np.where(beyond.any(axis=0), beyond.argmax(axis=0), 99)
    return side(arrival, np.array(paths)[np.minimum(arrival, LAST), np.arange(1000)] + distance)


def races(noisy, ode, replicates, trials):
    random = np.random.default_rng(replicates)
    return [
        Race.of(*(each[random.integers(len(each), size=replicates)] for each in (noisy, ode)))
        for _ in range(trials)
    ]


def coverage(found, truth):
    return np.mean([r.speed_up.interval[0] <= truth <= r.speed_up.interval[1] for r in found])


SETTINGS = {"selected": (0.3, 20), "weakly": (0.04, 10), "drifting": (0, 5), "back": (-0.02, 20)}


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [2, 3, 4, 8])
@pytest.mark.parametrize("setting", SETTINGS)
def test_without_a_true_effect_few_verdicts_claim_one(setting, replicates):
    both = pool(*SETTINGS[setting])
    found = races(both, both, replicates, 2000)
    claimed, covered = np.mean([race.verdict in CLAIMS for race in found]), coverage(found, 1)
    print(f"{setting}, {replicates}: {claimed:.1%} claim an effect, and {covered:.1%} cover 1")
    assert claimed <= 0.06
    assert covered >= 0.93


@pytest.mark.parametrize("replicates", [4, 5, 8, 32])
def test_the_interval_covers_a_true_speed_up_between_unlike_distributions(replicates):
    noisy, ode = pool(1, 10), pool(0.04, 10)
    truth = ode.median()[1] / noisy.median()[1]
    found = races(noisy, ode, replicates, 300)
    assert coverage(found, truth) >= 0.92  # 95% less two standard errors
    if replicates >= 8:
        assert np.mean([race.verdict == "faster" for race in found]) > 0.8
