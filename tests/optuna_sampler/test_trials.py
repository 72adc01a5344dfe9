"""Directions, constraints, and trials that fail, are pruned or come from the user."""

import logging
import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from dfo_tune import SPSA, DFOSampler, list_methods

every_method = pytest.mark.parametrize(
    "method", [info.name for info in list_methods() if info.general]
)


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def settings(study):
    return [trial.params for trial in study.trials]


def distinct(study):
    return len({tuple(params.values()) for params in settings(study)})


@every_method
def test_maximizing_mirrors_minimizing(run, method):
    mirrored = run(lambda trial: -bowl(trial), 30, method, direction="maximize")
    assert settings(mirrored) == settings(run(bowl, 30, method))
    assert mirrored.best_value > mirrored.trials[0].value


def test_seeds_differ_and_spare_the_global_generator(run):
    before = np.random.get_state()[1].tolist()  # noqa: NPY002
    assert settings(run(bowl, 3, seed=0)) != settings(run(bowl, 3, seed=1))
    assert np.random.get_state()[1].tolist() == before  # noqa: NPY002


def test_a_method_object_is_used_and_named(caplog):
    optuna.logging.enable_propagation()
    study = optuna.create_study(sampler=DFOSampler(SPSA(perturbation=0.01), seed=0))
    study.enqueue_trial({"x": 3.0, "y": 3.0})  # Without a start it would screen first.
    with caplog.at_level(logging.INFO, "optuna"):
        study.optimize(bowl, 3)
    optuna.logging.disable_propagation()
    assert len({r for r in caplog.records if r.message == "DFOSampler searches with spsa."}) == 1
    assert abs(study.trials[1].params["x"] - study.trials[2].params["x"]) == pytest.approx(0.2)


def test_a_method_that_has_converged_starts_again_elsewhere(run):
    study = run(lambda trial: (trial.suggest_float("x", -5, 5) - 1) ** 2, 150, "nelder-mead")
    assert study.best_value < 1e-12
    assert distinct(study) == 150
    assert max(trial.value for trial in study.trials[80:]) > 0.5


@every_method
def test_a_space_that_is_used_up_still_gives_trials(run, method):
    study = run(lambda trial: trial.suggest_int("n", 1, 3), 16, method)
    assert study.best_value == 1
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 16


@pytest.mark.parametrize("failure", ["nan", "inf", "raise", "prune"])
def test_a_failing_region_is_left(run, failure):
    def objective(trial):
        loss = bowl(trial)
        if trial.params["x"] > 0:
            return loss
        if failure == "prune":
            raise optuna.TrialPruned
        return loss / 0 if failure == "raise" else float(failure)

    study = run(objective, 40)
    assert np.mean([params["x"] <= 0 for params in settings(study)[10:]]) < 0.25
    assert study.sampler.recommend(study).params == pytest.approx({"x": 1, "y": -2}, abs=0.3)


@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(max_resource=9)]
)
@pytest.mark.parametrize("early", [100.0, -100.0], ids=["falling", "rising"])
def test_pruned_trials_guide_the_search_whatever_their_curves(run, pruner, early):
    def objective(trial):
        final = bowl(trial)
        for step in range(9):
            trial.report(final + early * (8 - step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return final

    study = run(objective, 40, pruner=pruner, study_name="pruned")
    assert sum(trial.state == TrialState.PRUNED for trial in study.trials) >= 3
    best = study.sampler.recommend(study)
    assert best.value == pytest.approx(0, abs=0.2)
    assert study.trials[best.trials[0]].state == TrialState.COMPLETE


def test_enqueued_trials_run_as_given_and_inform_the_search(run):
    study = run(bowl, 0, "nelder-mead")
    study.enqueue_trial({"x": 1.25, "y": -2.5})
    study.optimize(bowl, 3)
    study.enqueue_trial({"x": -4.0})
    study.optimize(bowl, 30)
    assert study.trials[0].params == {"x": 1.25, "y": -2.5}
    assert study.trials[1].params == pytest.approx({"x": 2.25, "y": -2.5})  # Its first vertex.
    assert study.trials[3].params["x"] == -4
    assert study.best_value < 0.01


def test_added_trials_take_the_place_of_the_first_design(run):
    earlier = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    earlier.optimize(bowl, 25)
    study = run(bowl, 0)
    study.add_trials(earlier.trials)
    study.optimize(bowl, 5)
    assert study.best_value < earlier.best_value / 5


@every_method
def test_a_batch_of_asked_trials_is_distinct_and_may_be_told_in_any_order(run, method):
    study = run(bowl, 2, method)
    for _ in range(5):
        batch = [(trial := study.ask(), bowl(trial)) for _ in range(4)]
        queries = {(*trial.params.values(), study.sampler.seed_for(trial)) for trial, _ in batch}
        assert len(queries) == 4
        for trial, value in reversed(batch):
            study.tell(trial.number, value)


def test_workers_that_a_sequential_method_cannot_feed_get_useful_points(run):
    study = run(bowl, 10, "nelder-mead")
    values = [bowl(study.ask()) for _ in range(9)]
    assert len(set(values)) == 9
    assert np.median(values) < 8  # A random point's median is about 19.


def test_threads_share_a_study(run):
    study = run(bowl, 0)
    study.optimize(bowl, 40, n_jobs=4)
    assert distinct(study) >= 30  # A trial that many have overtaken may be asked again.
    assert study.best_value < 1  # Timing shapes the search. A random point gives 19.


def test_one_sampler_serves_two_studies_and_survives_pickling(run):
    sampler = DFOSampler(seed=0)
    first, second = (optuna.create_study(sampler=sampler, study_name="same") for _ in range(2))
    first.optimize(bowl, 8)
    second.optimize(lambda trial: trial.suggest_int("n", 0, 9), 8)
    first = pickle.loads(pickle.dumps(first))
    first.optimize(bowl, 17)
    assert second.best_value == 0
    assert first.best_value < 0.1


@pytest.mark.parametrize("form", ["smooth", "hinge", "yes-no", "function"])
def test_the_best_feasible_point_is_found(set_constraint, form):
    def excess(trial):
        return trial.params["x"] - trial.params["y"] - 1

    def objective(trial):
        loss = bowl(trial)
        forms = {
            "smooth": excess(trial),
            "hinge": max(excess(trial), 0),
            "yes-no": excess(trial) > 0,
        }
        if form in forms:
            set_constraint(trial, "gap", forms[form])
        return loss

    function = (lambda trial: [excess(trial)]) if form == "function" else None
    study = optuna.create_study(sampler=DFOSampler(seed=0, constraints_func=function))
    study.optimize(objective, 50)
    best = study.sampler.recommend(study)
    assert excess(study.trials[best.trials[0]]) <= 0
    assert 2 <= study.best_value < 2.4  # The optimum is 2, at (0, -1).
    assert best.value == pytest.approx(2, abs=0.5)


def test_two_objectives_give_a_spread_front(run):
    def objective(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        return x**2 + y**2, -((x - 2) ** 2) - y**2

    study = run(objective, 50, directions=["minimize", "maximize"])
    front = study.sampler.recommend_front(study)
    x, y = np.array([list(each.params.values()) for each in front]).T
    assert np.median(np.abs(y)) < 0.15  # The front is y = 0, from x = 0 to 2.
    assert np.diff([0, *np.sort(x.clip(0, 2)), 2]).max() < 0.3
    assert [each.value[1] for each in front] == pytest.approx(-((x - 2) ** 2) - y**2, abs=0.2)
    with pytest.raises(ValueError, match="recommend_front"):
        study.sampler.recommend(study)


def test_an_unable_method_says_so_at_the_first_trial(run, set_constraint):
    study = run(bowl, 0, "nelder-mead", directions=["minimize"] * 2)
    with pytest.raises(ValueError, match=r"takes one objective, not 2\..*would use bayes"):
        study.optimize(bowl, 5)
    assert len(study.trials) == 1

    study = run(bowl, 0, "spsa")
    with pytest.raises(ValueError, match=r"takes no constraints.*bayes"):
        study.optimize(lambda trial: set_constraint(trial, "c", -1) or bowl(trial), 5)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE]

    study = run(bowl, 0, "bayes")
    with pytest.raises(ValueError, match=r"at most 200 parameters.*spsa"):
        study.optimize(lambda trial: sum(trial.suggest_float(str(i), 0, 1) for i in range(300)), 5)
    assert len(study.trials) == 1


def test_bad_arguments_are_refused_at_once():
    with pytest.raises(ValueError, match="Did you mean 'bayes'"):
        DFOSampler("bays")
    with pytest.raises(ValueError, match="step must be"):
        DFOSampler(SPSA(step=0))
    with pytest.raises(TypeError, match="constraints_func must be a function"):
        DFOSampler(constraints_func=[0])
    with pytest.raises(TypeError, match="Give the trial"):
        DFOSampler().seed_for(3)


def test_there_is_no_recommendation_without_a_finite_feasible_trial(run):
    study = run(lambda trial: bowl(trial) * math.inf, 3)
    with pytest.raises(ValueError, match="No trial has completed"):
        study.sampler.recommend(study)
    space = {"x": FloatDistribution(-5, 5)}
    broken = {"constraints": [1]}
    study.add_trial(
        optuna.create_trial(params={"x": 0}, distributions=space, value=1, system_attrs=broken)
    )
    with pytest.raises(ValueError, match="No setting meets the constraints"):
        study.sampler.recommend(study)
