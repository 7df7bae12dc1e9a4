"""A delay as a parameter like any other: checked before any work, an axis, and part of a run."""

import numpy as np
import pytest
from support import ROOT, assert_same_store, run_until_killed

import hpcevo
from hpcevo.errors import InputError
from hpcevo.store.run import units_stored

HES1 = ROOT / "examples" / "hes1.yaml"


def gene(rate="1", events=(), **reaction):
    return {
        "species": {"X": 1},
        "promoters": {"g": 1},
        "parameters": {"tau": 1},
        "reactions": [{"equation": "-> X", "rate": rate, **reaction}],
        "events": list(events),
    }


SETS_TAU = [{"when": "t > 1", "set": {"tau": 2}}]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (gene(delay=-1), "In reaction 1: The delay is -1"),
        (gene(delay="tau - 3"), "The delay tau - 3 is -2"),
        (gene(delay="1 / (tau - 1)"), "must be finite"),
        (gene(delay="X"), "Its delay reads 'X'"),
        (gene(delay="t"), "Its delay reads 't'"),
        (gene(delay="tau", events=SETS_TAU), "Its delay reads 'tau'"),
        (gene(delay=1, either_sign=True), "runs one way"),
        (gene(delay=1, equation="-> g"), "cannot change the promoter 'g'"),
        (gene("delay(X, -tau)"), "The delay -tau is -1"),
        (gene("delay(X, X)"), "reads 'X', but may read only parameters"),
        (gene("delay(g, 1)"), "cannot read the promoter 'g'"),
        (gene("delay(X)"), "takes 2 argument"),
        (gene(events=[{"when": "X > 1", "delay": -2, "set": {}}]), "In event 1: The delay is -2"),
    ],
)
def test_a_bad_delay_is_refused_with_its_place(document, message):
    with pytest.raises(InputError, match=message):
        hpcevo.load_circuit(document)


def test_a_circuit_may_still_have_a_parameter_called_delay():
    document = gene("delay(X, delay) * delay", delay="delay") | {"parameters": {"delay": 2}}
    assert "delay(X, delay) * delay" in repr(hpcevo.load_circuit(document))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["task=simulate", "params.tau=-1"], "The delay tau is -1"),
        (["task=simulate", "conditions={cold:{tau:-3}}"], "The delay tau is -3"),
        (["task=landscape", "landscape.grid={tau:[-2,1]}"], "The delay tau is -2"),
        (["task=bifurcation", "bifurcation.intervals={tau:[-1,9],K:[1,2]}"], "tau is -1"),
        (["task=bifurcation", "bifurcation.intervals={tau:[1,30]}"], "two intervals for the bound"),
        (["task=bifurcation"], "two intervals for the bound"),
        (["task=simulate", "forcing.tau=tau+sin(t)"], "Its delay reads 't'"),
    ],
)
def test_a_run_refuses_before_any_work(main, tmp_path, keys, message):
    assay = "t_end:100,dt:1,omega:1,species:M,segment:20,target_frequency:0.1,half_power:1"
    assert message in main(f"circuit={HES1}", f"assay={{{assay}}}", *keys, succeeds=False)
    assert not list(tmp_path.rglob("run.zarr"))


@pytest.mark.parametrize("solver", ["ssa", "langevin"])
@pytest.mark.parametrize("document", [gene("delay(X, t / 2)"), gene("delay(tau, 1)", SETS_TAU)])
def test_what_only_the_ode_can_follow_is_refused_under_noise(document, solver):
    with pytest.raises(InputError, match="Use solver=ode"):
        hpcevo.simulate(document, solver=solver, t_end=1, dt=1, omega=1)


def test_a_loss_that_goes_on_at_zero_is_not_counted_in_molecules():
    with pytest.raises(InputError, match="can go below 0"):
        hpcevo.load_circuit(
            {"species": {"y": 1}, "rate_rules": {"y": "-delay(y, 1)"}}, infer_reactions=True
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Langevin")
@pytest.mark.parametrize("solver", ["ssa", "langevin", "ode"])
def test_a_cell_is_the_same_alone_and_among_other_delays(solver):
    def paths(delays):
        return hpcevo.simulate(HES1, {"tau": delays}, solver=solver, omega=9, t_end=400, dt=4)["P"]

    for tau in (18.5, 0.01):
        np.testing.assert_array_equal(paths([tau])[0], paths([tau, *np.linspace(0, 30, 70)])[0])


@pytest.mark.slow
def test_ray_and_a_kill_change_no_bit(cli, tmp_path):
    run = (
        *(f"circuit={HES1}", "evolution.genes=[tau]", "assay.calibrate=true", "assay.molecules=10"),
        *("assay.t_end=3000", "evolution.cells=32", "evolution.generations=30", "plot=false"),
    )
    cli(*run, "output=whole")
    run_until_killed(tmp_path, *run, "output=killed")
    assert 0 < units_stored(tmp_path / "killed") < units_stored(tmp_path / "whole")
    cli(*run, "cluster=local", "cluster.workers=2", "cluster.batch=7", "output=killed")
    assert_same_store(tmp_path / "whole", tmp_path / "killed")


def test_a_variable_that_no_event_sets_is_sampled_as_it_is(load):
    circuit = load(
        "species: {X: 1}\nevent_variables: {held: 3}\nreactions: [{equation: X ->, k: held / 30}]"
    )
    paths = hpcevo.simulate(circuit, solver="ode", t_end=10, dt=0.01)
    assert (paths["held"] == 3).all()
