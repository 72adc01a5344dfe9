"""Define-by-run spaces."""

import math

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from dfo_tune import DFOSampler
from dfo_tune_optuna.ranges import make_range

ends = st.tuples(st.integers(1, 1000), st.integers(1, 1000)).map(lambda p: (p[0], p[0] + p[1]))
distributions = st.one_of(
    st.builds(lambda e, log: FloatDistribution(e[0] / 7, e[1] / 7, log), ends, st.booleans()),
    st.builds(lambda e: FloatDistribution(-e[0] / 10, e[1] / 10, step=0.1), ends),
    st.builds(lambda e, log: IntDistribution(*e, log), ends, st.booleans()),
    st.builds(lambda e, k: IntDistribution(-k * e[0], k * e[1], step=k), ends, st.integers(1, 9)),
    st.sampled_from([(64, 8, 0.5), ("a", None, 2, True), (math.nan, 1.0)]).map(
        CategoricalDistribution
    ),
)


def values(study, name, start=0):
    return np.array([trial.params[name] for trial in study.trials[start:] if name in trial.params])


@given(distributions, st.floats(0, 1))
def test_every_position_has_a_valid_value_that_comes_back(distribution, position):
    own = make_range(distribution)
    value = own.value(position)
    assert distribution._contains(distribution.to_internal_repr(value))
    again = own.value(own.position(value))
    assert again is value or again == pytest.approx(value, rel=1e-12)


def test_every_kind_of_parameter_is_optimized(run):
    def objective(trial):
        return (
            (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2 / 9
            + (trial.suggest_float("share", 0, 1, step=0.1) - 0.7) ** 2 * 4
            + ((trial.suggest_int("width", 16, 256, step=16) - 64) / 100) ** 2
            + math.log(trial.suggest_categorical("batch", [256, 16, 64, 32, 128]) / 32) ** 2 / 4
            + (trial.suggest_categorical("unit", ["relu", None, "tanh"]) is not None)
            + trial.suggest_int("fixed", 3, 3) * 0
        )

    best = run(objective, 60).best_params
    assert best.pop("unit") is None
    assert best == pytest.approx(
        {"rate": 1e-4, "share": 0.7, "width": 64, "batch": 32, "fixed": 3}, rel=0.2
    )


@pytest.mark.parametrize("seed", range(2))
def test_nested_conditional_parameters_are_modelled(run, seed):
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "network"]) == "tree":
            return 0.5 + abs(trial.suggest_int("depth", 1, 30) - 12) / 10
        layers = trial.suggest_int("layers", 1, 4)
        errors = [trial.suggest_float(f"u{i}", 0, 1) - 0.2 * (i + 1) for i in range(layers)]
        return 0.2 * abs(layers - 3) + np.dot(errors, errors)

    # Fewer than one in a thousand random draws of three layers come this close.
    assert run(objective, 60, seed=seed).best_value < 0.002


def test_a_condition_on_two_parameters_is_learnt(run):
    def objective(trial):
        kind, level = trial.suggest_categorical("kind", "abc"), trial.suggest_float("level", 0, 1)
        if kind != "a" and level > 0.4:
            return (level - 0.7) ** 2 + (trial.suggest_float("extra", 0, 10) - 3) ** 2 / 50
        return 1.0

    assert run(objective, 50).best_value < 1e-3


def test_a_range_that_depends_on_another_parameter_is_searched(run):
    def objective(trial):
        low = trial.suggest_float("low", 0, 10)
        return (low - 4) ** 2 + (trial.suggest_float("high", low, 20) - 6) ** 2

    study = run(objective, 50)
    assert (values(study, "high") >= values(study, "low")).all()
    assert study.best_value < 0.02


def test_a_name_may_have_its_own_range_in_each_branch(run):
    def objective(trial):
        if trial.suggest_categorical("solver", ["sgd", "adam"]) == "sgd":
            return 0.3 + math.log10(trial.suggest_float("rate", 0.01, 10, log=True)) ** 2
        return (math.log10(trial.suggest_float("rate", 1e-6, 1e-2, log=True)) + 3) ** 2

    assert run(objective, 40).best_value < 0.01


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
@pytest.mark.parametrize(("low", "high", "best"), [(0, 20, 15), (2, 6, 6), (12, 30, 15)])
def test_the_search_follows_a_range_that_the_user_moves(run, method, low, high, best):
    def within(low, high):
        return lambda trial: (trial.suggest_float("x", low, high) - 15) ** 2

    study = run(within(0, 10), 10, method)
    study.optimize(within(low, high), 25)
    later = values(study, "x", 10)
    assert low <= later.min() <= later.max() <= high
    assert np.abs(later - best).min() < 0.1
    assert study.sampler.recommend(study).params["x"] == pytest.approx(max(best, 10), abs=0.5)


def test_parameters_may_come_and_go(run):
    def of(*names):
        return lambda trial: sum((trial.suggest_float(name, -5, 5) - 2) ** 2 for name in names)

    study = run(of("a", "b"), 12)
    study.optimize(of("b", "c"), 45)
    assert min(trial.value for trial in study.trials[12:]) < 0.3


def test_an_objective_without_parameters_runs(run):
    study = run(lambda trial: trial.number % 2, 4)
    assert study.sampler.recommend(study).params == {}
    assert study.sampler.recommend(study).value == pytest.approx(0.5, abs=0.1)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_the_search_goes_on_around_a_parameter_that_another_sampler_fixes():
    study = optuna.create_study(
        sampler=optuna.samplers.PartialFixedSampler({"y": 4.0}, DFOSampler(seed=0))
    )
    study.optimize(lambda t: sum((t.suggest_float(name, -5, 5) - 1) ** 2 for name in "xy"), 25)
    assert study.best_params == pytest.approx({"x": 1, "y": 4}, abs=0.1)
