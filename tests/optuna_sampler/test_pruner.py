"""DFOPruner, and what the sampler learns from pruned trials."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler, TPESampler
from optuna.trial import TrialState

from dfo_tune import DFOPruner, DFOSampler
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate, Forecaster

EPOCHS = 40


def floor(params):
    return (params["x"] - 1) ** 2 + (params["y"] + 2) ** 2


def falling(params, epoch):
    return floor(params) + 20 / (1 + epoch)


def training(curve=falling, steps=lambda trial: range(EPOCHS), sign=1, result=None):
    def objective(trial):
        params = {name: trial.suggest_float(name, -5, 5) for name in "xy"}
        for step in steps(trial):
            trial.report(sign * curve(params, step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        final = sign * curve(params, EPOCHS - 1)
        return result(final, params) if result else final

    return objective


def search(objective, n_trials, sampler=None, pruner=None, **options):
    sampler, pruner = sampler or DFOSampler(seed=0), pruner or DFOPruner()
    study = optuna.create_study(sampler=sampler, pruner=pruner, **options)
    study.optimize(objective, n_trials)
    return study


def share_of_epochs(study):
    return np.mean([trial.last_step + 1 for trial in study.trials]) / EPOCHS


@pytest.mark.parametrize("sampler", [DFOSampler, TPESampler, RandomSampler])
def test_with_any_sampler_it_saves_most_epochs_and_keeps_the_best_trial(sampler):
    study = search(training(), 40, sampler(seed=0))
    assert share_of_epochs(study) < 0.5
    assert floor(study.best_params) < min(floor(trial.params) for trial in study.trials) + 0.3


RESULTS = {  # From the last report, a loss, and the parameters. All are minimized.
    "percent": lambda loss, _: 100 * loss,
    "offset": lambda loss, _: loss - 1000,
    "logarithm": lambda loss, _: math.log(loss),
    "penalized": lambda loss, params: 0.01 * (loss + 0.5 * abs(params["x"] - 3)),
    "unrelated": lambda _, params: abs(params["x"] + 4) + abs(params["y"] - 3),
}


@pytest.mark.parametrize("sampler", [DFOSampler, RandomSampler])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", RESULTS)
def test_the_result_may_be_another_quantity_than_the_reports(name, sign, sampler):
    def value(params):
        return RESULTS[name](falling(params, EPOCHS - 1), params)

    study = search(training(sign=sign, result=lambda _, p: value(p)), 30, sampler(seed=1))
    values = np.sort([value(trial.params) for trial in study.trials])
    assert study.best_value <= values[0 if sampler is RandomSampler else 2]
    assert share_of_epochs(study) < 0.75 or name in ("penalized", "unrelated")
    if sampler is DFOSampler:
        goal = {"penalized": (1.25, -2), "unrelated": (-4, 3)}.get(name, (1, -2))
        assert tuple(study.best_params.values()) == pytest.approx(goal, abs=0.5)


def test_a_trial_pruned_before_any_is_complete_does_not_count_at_its_report():
    study = optuna.create_study(sampler=DFOSampler("nelder-mead", seed=0))
    for x, state in [(-4, TrialState.PRUNED), (3, TrialState.COMPLETE)]:
        study.enqueue_trial({"x": x})
        (trial := study.ask()).suggest_float("x", -5, 5)
        trial.report(0.9 if x < 0 else 0.1, 0)
        study.tell(trial, None if x < 0 else 10, state)
    study.ask().suggest_float("x", -5, 5)
    assert study.sampler._planner._adapter.history.leader().mean == 10


def test_maximizing_mirrors_minimizing():
    up, down = search(training(sign=-1), 15, direction="maximize"), search(training(), 15)
    assert [(t.params, t.last_step) for t in up.trials] == [
        (t.params, t.last_step) for t in down.trials
    ]


def test_nothing_is_pruned_until_a_trial_is_complete():
    study = optuna.create_study(pruner=DFOPruner())
    for level, trial in enumerate([study.ask() for _ in range(3)]):
        assert not trial.should_prune()
        for step in range(EPOCHS):
            trial.report(100 * level, step)
            assert not trial.should_prune()


def slow_and_good(params, epoch):
    """The larger x is, the longer the loss stays high, and the lower it ends."""
    slowness = (params["x"] + 5) / 10
    end = 0.6 - 0.5 * slowness + params["y"] ** 2 / 100
    return end + (1 - end) * math.exp(-((epoch / (1 + 14 * slowness)) ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_slow_starters_are_spared(seed):
    study = search(training(slow_and_good), 30, DFOSampler(seed=seed))
    assert study.best_value < 0.15  # The least is 0.1, and the quickest starters reach 0.6.


def test_a_slow_starter_is_told_from_a_stuck_trial_by_those_before_it():
    study = search(training(slow_and_good), 12, RandomSampler(seed=0), optuna.pruners.NopPruner())
    study.pruner = DFOPruner()
    for params in ({"x": 5, "y": 0}, {"x": -4, "y": 0}):
        study.enqueue_trial(params)
    study.optimize(training(slow_and_good), 2)
    assert [trial.state for trial in study.trials[-2:]] == [TrialState.COMPLETE, TrialState.PRUNED]


@pytest.mark.parametrize("seed", range(8))
def test_slow_starters_are_spared_where_trials_stop_themselves(seed):
    def objective(trial):
        rate, best, waited = trial.suggest_float("rate", 0.01, 1, log=True), math.inf, 0
        for epoch in range(300):
            trial.report(loss := 0.2 * rate + math.exp(-rate * epoch) + 0.01 * rate * epoch, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
            best, waited = (loss, 0) if loss < best else (best, waited + 1)
            if waited == 5:
                break
        return best

    # The least is 0.059, after about 100 epochs. The highest rate ends at 0.26, after 11.
    assert search(objective, 15, DFOSampler(seed=seed)).best_value < 0.08


def test_steps_may_be_uneven_and_values_noisy_or_missing():
    rng = np.random.default_rng(0)

    def flawed(params, epoch):
        missing = epoch < EPOCHS - 1 and rng.random() < 0.2
        return math.nan if missing else falling(params, epoch) + rng.normal(0, 0.5)

    objective = training(flawed, lambda _: np.flatnonzero(rng.random(EPOCHS) < 0.6))
    study = search(objective, 40, RandomSampler(seed=0))
    assert share_of_epochs(study) < 0.6
    assert floor(study.best_params) < min(floor(trial.params) for trial in study.trials) + 1


def test_a_trial_that_diverges_is_stopped_and_its_region_left():
    def diverging(params, epoch):
        return math.nan if params["x"] < -1 and epoch > 1 else falling(params, epoch)

    study = optuna.create_study(sampler=DFOSampler(seed=0), pruner=DFOPruner())
    study.enqueue_trial({"x": 3, "y": 3})
    study.optimize(training(diverging), 40)
    diverged = [trial for trial in study.trials if trial.params["x"] < -1]
    assert {(trial.state, trial.last_step) for trial in diverged} == {(TrialState.PRUNED, 5)}
    assert len(diverged) < 10  # Two fifths of the space diverge.


def test_steps_at_which_no_trial_has_a_value_are_no_divergence():
    study = search(training(lambda params, epoch: math.nan if epoch < 8 else floor(params)), 10)
    assert min(trial.last_step for trial in study.trials) >= 8


def test_a_curve_of_many_steps_is_forecast_only_a_few_times(monkeypatch):
    calls, forecast = [], Forecaster.__call__
    monkeypatch.setattr(Forecaster, "__call__", lambda *args: calls.append(1) or forecast(*args))
    study = search(training(steps=lambda _: range(500)), 4)
    assert 0 < len(calls) <= 15 * len(study.trials)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("fixed", [None, {"y": -2.0}])
def test_the_sampler_and_the_pruner_share_one_model(monkeypatch, fixed):
    consulted, posteriors = [], CurveSurrogate.posteriors
    sampler = DFOSampler(seed=0)
    study = search(training(), 5, PartialFixedSampler(fixed, sampler) if fixed else sampler)
    monkeypatch.setattr(
        CurveSurrogate, "posteriors", lambda *args: consulted.append(args[0]) or posteriors(*args)
    )
    study.optimize(training(), 5)
    assert len(consulted) > 5
    assert len(set(consulted)) == 1


def test_the_sampler_learns_from_curves_that_are_all_cut_short():
    def objective(trial):
        params = {name: trial.suggest_float(name, -5, 5) for name in "xy"}
        for step in range(3 if trial.number else EPOCHS):
            trial.report(falling(params, step), step)
        if trial.number:
            raise optuna.TrialPruned
        return falling(params, EPOCHS - 1)

    study = search(objective, 25, pruner=optuna.pruners.NopPruner())
    assert np.median([floor(trial.params) for trial in study.trials[-10:]]) < 2


@pytest.mark.parametrize("seeded", [True, False])
def test_erratic_trials_are_raced_and_recommended_with_less_of_their_luck(seeded):
    def objective(trial):
        draw = trial.study.sampler.seed_for(trial) if seeded else trial.number
        luck = np.random.default_rng([seed, draw]).normal(0, 15)
        return training(lambda params, epoch: falling(params, epoch) + luck)(trial)

    recommended, luckiest = [], []
    for seed in range(4):
        study = search(objective, 50, DFOSampler(seed=seed))
        settings = [trial.params for trial in study.trials]
        assert any(t.params in settings[: t.number] for t in study.trials)
        best = study.sampler.recommend(study)
        recommended.append(falling(best.params, EPOCHS - 1) - best.value)
        luckiest.append(falling(study.best_params, EPOCHS - 1) - study.best_value)
    assert abs(np.mean(recommended)) < np.mean(luckiest) / 2


def test_no_setting_is_recommended_while_all_seeded_trials_are_pruned():
    def objective(trial):
        trial.report(trial.suggest_float("x", 0, 1) + trial.study.sampler.seed_for(trial), 0)
        raise optuna.TrialPruned

    study = search(objective, 8)
    with pytest.raises(ValueError, match="No trial has completed"):
        study.sampler.recommend(study)


def test_an_infeasible_trial_is_not_the_one_to_beat(set_constraint):
    def objective(trial):
        set_constraint(trial, "x", 3 - trial.suggest_float("x", -5, 5))
        return training()(trial)

    study = optuna.create_study(sampler=DFOSampler(seed=0), pruner=DFOPruner())
    study.enqueue_trial({"x": 1, "y": -2})
    study.optimize(objective, 35)
    assert floor(study.sampler.recommend(study).params) == pytest.approx(4, abs=1)


def test_threads_and_a_pickled_study_go_on_pruning():
    study = optuna.create_study(sampler=DFOSampler(seed=0), pruner=DFOPruner())
    study.optimize(training(), 16, n_jobs=4)
    study = pickle.loads(pickle.dumps(study))
    study.optimize(training(), 14)
    assert TrialState.PRUNED in [trial.state for trial in study.trials[16:]]
    assert floor(study.best_params) < 0.5


def test_a_long_study_keeps_its_model_small_and_its_best_trial_in_it():
    study = search(training(), 130)
    surrogate = study.sampler._planner._search[1].bayes.surrogate
    assert len(set(surrogate._queries)) < 110
    assert floor(study.best_params) < 0.01


ODD_CURVES = {
    "constant": lambda params, epoch: 1.0,
    "huge": lambda params, epoch: 1e300 * falling(params, epoch),
    "tiny": lambda params, epoch: 1e-300 * falling(params, epoch),
    "exploding": lambda params, epoch: min(math.exp(min(params["x"] * epoch**2, 709)), 1e308),
    "infinite": lambda params, epoch: math.inf if params["x"] > 0 else falling(params, epoch),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("curve", ODD_CURVES)
def test_odd_curves_of_any_length_end_in_a_sound_best_trial(curve):
    objective = training(ODD_CURVES[curve], lambda trial: range(1 + 7 * trial.number % EPOCHS))
    study = search(objective, 20)
    assert TrialState.FAIL not in [trial.state for trial in study.trials]
    assert math.isfinite(study.sampler.recommend(study).value)
