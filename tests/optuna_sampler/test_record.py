"""Each trial counts at the values, the fold and the state that it had, whoever changed them."""

import logging

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler, RandomSampler
from optuna.trial import TrialState

from dfo_tune import DFOSampler

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

if hasattr(optuna.storages, "RetryHeartbeatStaleTrialCallback"):  # Optuna 4.9 renamed both.
    Retry, ON_STALE = (
        optuna.storages.RetryHeartbeatStaleTrialCallback,
        "heartbeat_stale_trial_callback",
    )
else:
    Retry, ON_STALE = optuna.storages.RetryFailedTrialCallback, "failed_trial_callback"


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def on_a_fold(trial):
    fold = trial.study.sampler.fold_for(trial, 3)
    trial.set_user_attr("fold", fold)
    return bowl(trial) + 10 * fold


def path(study):
    return [(t.params, t.user_attrs) for t in study.get_trials(states=[TrialState.COMPLETE])]


def believed(study, sampler):
    """Give what the search holds, as (x, y, sample, loss)."""
    study.ask()
    sampler.infer_relative_search_space(study, study.trials[-1])
    adapter = sampler._planner._adapter
    return [
        (*(10 * query.candidate.point - 5), query.sample, outcome.loss)
        for query, outcome in adapter.history.results
    ]


def retry_by_callback(study, failed):
    Retry()(study, failed)


def retry_by_enqueuing(study, failed):
    study.enqueue_trial(failed.params)


class Altering(BaseSampler):
    """A user's wrapper, which changes the values that it is given."""

    def __init__(self, inner, alter):
        self.inner, self.alter = inner, alter

    def infer_relative_search_space(self, study, trial):
        return {}

    def sample_relative(self, study, trial, search_space):
        return {}

    def sample_independent(self, study, trial, name, distribution):
        return self.alter(name, self.inner.sample_independent(study, trial, name, distribution))


@pytest.mark.parametrize("objective", [bowl, on_a_fold])
@pytest.mark.parametrize("method", ["bayes", "nelder-mead"])
@pytest.mark.parametrize("stage", ["begun", "half", "whole", "twice"])
def test_retried_trials_leave_the_search_on_its_path(run, objective, method, stage):
    study = run(objective, 4, method)
    for _ in range(3):
        for _ in range(1 + (stage == "twice")):
            trial = study.ask()
            if stage in ("whole", "twice"):
                objective(trial)
            elif stage == "half":
                trial.suggest_float("x", -5, 5)
            retry_by_callback(study, study.tell(trial, state=TrialState.FAIL))
        study.optimize(objective, 2)
    assert path(study) == path(run(objective, 10, method))


@pytest.mark.parametrize("retry", [retry_by_callback, retry_by_enqueuing])
def test_a_late_retry_replaces_its_failure_and_keeps_its_fold(run, set_constraint, retry):
    study = run(on_a_fold, 6)
    on_a_fold(trial := study.ask())
    failed = study.tell(trial, state=TrialState.FAIL)
    study.optimize(lambda t: set_constraint(t, "new", -1) or on_a_fold(t), 1)  # A new problem.
    study.optimize(on_a_fold, 3)
    retry(study, failed)
    study.optimize(on_a_fold, 1)
    assert path(study)[-1] == (failed.params, failed.user_attrs)
    for sampler in (study.sampler, DFOSampler()):
        rows = believed(study, sampler)
        assert len(rows) == 11
        for x, y, fold, loss in rows:
            assert loss == pytest.approx((x - 1) ** 2 + (y + 2) ** 2 + 10 * fold)


def test_the_heartbeat_retries_a_killed_workers_trial(run, tmp_path, monkeypatch):
    storage = optuna.storages.RDBStorage(
        f"sqlite:///{tmp_path}/db", heartbeat_interval=60, **{ON_STALE: Retry()}
    )
    study = run(bowl, 3, "nelder-mead", storage=storage)
    with pytest.warns(UserWarning, match="Heartbeat"):
        bowl(killed := study.ask())
    stale = [[killed._trial_id]]
    monkeypatch.setattr(storage, "_get_stale_trial_ids", lambda _: stale.pop() if stale else [])
    study.optimize(bowl, 4)
    assert path(study) == path(run(bowl, 7, "nelder-mead"))


WRAPPERS = {
    "fixed": lambda sampler: PartialFixedSampler({"y": 4.0}, sampler),
    "constant": lambda sampler: Altering(sampler, lambda name, v: 4.0 if name == "y" else v),
    "rounded": lambda sampler: Altering(sampler, lambda name, v: round(v, 1)),
    "another": lambda sampler: RandomSampler(0),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("method", ["bayes", "nelder-mead"])
def test_trials_count_at_the_values_that_another_sampler_gave(wrapper, method):
    def objective(trial):
        return 10 * sampler.fold_for(trial, 2) + bowl(trial)

    sampler = DFOSampler(method, seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, 3)
    study.sampler = WRAPPERS[wrapper](sampler)
    study.optimize(objective, 7)
    study.sampler = sampler
    study.optimize(objective, 1)
    rows = believed(study, sampler)
    assert len(rows) >= 8  # The others repeat a setting on a fold.
    for x, y, fold, loss in rows:
        assert loss == pytest.approx((x - 1) ** 2 + (y + 2) ** 2 + 10 * fold)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
@pytest.mark.parametrize("y", [4.0, 40.0], ids=["within", "outside"])
@pytest.mark.parametrize("method", ["bayes", "nelder-mead"])
def test_a_parameter_may_be_fixed_for_a_while(run, method, y):
    study = run(bowl, 8, method)
    sampler, study.sampler = study.sampler, PartialFixedSampler({"y": y}, study.sampler)
    study.optimize(bowl, 14)
    assert min(abs(trial.params["x"] - 1) for trial in study.trials[8:]) < 0.15
    study.sampler = sampler
    study.optimize(bowl, 25 if method == "nelder-mead" else 10)
    assert min(trial.value for trial in study.trials[22:]) < 0.05


def test_a_sequential_method_does_not_insist_on_a_point_that_is_overridden(caplog):
    sampler = Altering(DFOSampler("nelder-mead", seed=0), lambda name, v: round(v, 2))
    study = optuna.create_study(sampler=sampler)
    optuna.logging.enable_propagation()
    with caplog.at_level(logging.INFO, "optuna"):
        study.optimize(bowl, 22)
    optuna.logging.disable_propagation()
    assert study.best_value < 0.05
    assert "Trials do not take the values" in caplog.text


def test_a_trial_that_fails_before_it_has_values_blames_no_point(run):
    def objective(trial):
        trial.study.sampler.seed_for(trial)
        return 1 / (trial.number != 5) * bowl(trial)

    study = run(objective, 9)
    assert np.isfinite([loss for *_, loss in believed(study, study.sampler)]).all()


def test_a_fold_that_is_run_again_is_not_taken_for_another(run):
    study, space = run(bowl, 0), {"n": IntDistribution(0, 1)}
    noise = iter([0.0, 0.0, 0.0, 2.0])
    for fold in (0, 1, 2, 0):
        note = {"dfo_tune:sample": {"version": 1, "sample": fold, "n_folds": 3}}
        value = 10 * fold + next(noise)
        study.add_trial(
            optuna.create_trial(
                params={"n": 0}, distributions=space, value=value, system_attrs=note
            )
        )
    best = study.sampler.recommend(study)
    assert (best.value, len(best.trials)) == (pytest.approx((1 + 10 + 20) / 3), 4)


def test_trials_without_a_fold_get_none(run):
    study = run(bowl, 5)
    study.optimize(on_a_fold, 7)
    for x, y, fold, loss in believed(study, study.sampler):
        assert loss == pytest.approx((x - 1) ** 2 + (y + 2) ** 2 + 10 * fold)
    assert len(study.sampler._planner._adapter.left_out) == 5
    study.sampler.recommend(study)
    assert not study.sampler._estimator._of_values._adapter.left_out


def test_a_trial_keeps_both_its_seed_and_its_fold(run):
    def objective(trial):
        order = 1 if trial.number % 2 else -1
        calls = [lambda: sampler.seed_for(trial), lambda: sampler.fold_for(trial, 3)][::order]
        return bowl(trial) + np.dot([call() for call in calls][::order], [100, 10])

    sampler = DFOSampler(seed=0)
    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(lambda trial: 0, 4)
    live = [study.ask() for _ in range(4)]
    values = [study.tell(trial, objective(trial)).value for trial in live]
    assert [objective(trial) for trial in live] == values
    assert [objective(trial) for trial in study.trials[4:]] == values


@pytest.mark.filterwarnings("ignore:Fixed parameter")
@pytest.mark.parametrize("best", [7.0, 0.25], ids=["outside", "between steps"])
def test_a_value_that_was_fixed_off_its_range_can_be_recommended(run, best):
    def objective(trial):
        return float(trial.suggest_float("x", 0, 1, step=0.5) != best)

    study = run(objective, 6)
    for _ in range(3):
        study.enqueue_trial({"x": best})
    study.optimize(objective, 3)
    estimate = study.sampler.recommend(study)
    assert (estimate.params, estimate.trials) == ({"x": best}, (6, 7, 8))


def test_added_trials_may_have_other_choices():
    study = optuna.create_study()
    for choices, value in [("ab", 0), ("ab", 0), ("bc", 1), ("bc", 1)]:
        space = {"kind": CategoricalDistribution(choices)}
        study.add_trial(
            optuna.create_trial(params={"kind": choices[value]}, distributions=space, value=value)
        )
    assert DFOSampler().recommend(study).params == {"kind": "a"}


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_trial_that_no_range_can_hold_is_named(run):
    study = run(bowl, 4)
    study.enqueue_trial({"x": np.inf})
    study.optimize(lambda trial: min(bowl(trial), 9), 1)
    with pytest.warns(UserWarning, match="leaves out 1 trials, such as number 4"):
        study.sampler.recommend(study)


SCHEDULES = {
    "there and back": lambda n: (0, 10) if 5 <= n < 10 else (-5, 5),
    "growing": lambda n: (-1, 2 + n),
    "alternating": lambda n: [(-5, 5), (0, 10)][n % 2],
    "one value": lambda n: (-5, 5) if n < 8 else (2, 2),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_trials_keep_their_values_when_a_range_changes(run, schedule):
    def objective(trial):
        trial.suggest_float("x", -5, 5)
        return trial.suggest_float("y", *SCHEDULES[schedule](trial.number))

    study = run(objective, 14)
    believed(study, study.sampler)
    adapter = study.sampler._planner._adapter
    assert len(adapter.history.results) >= 6
    for (candidate, _), outcome in adapter.history.results:
        space = adapter.space
        y = space.fixed.get("y") or space.ranges["y"].value(candidate.point[1])
        assert outcome.loss == pytest.approx(y)


def test_an_added_trial_of_another_range_does_not_move_the_search(run):
    study, wide = run(bowl, 6), FloatDistribution(-100, 100)
    study.add_trial(
        optuna.create_trial(
            params={"x": 2, "y": -1}, distributions={"x": wide, "y": wide}, value=2.0
        )
    )
    study.optimize(bowl, 3)
    rows = believed(study, study.sampler)
    assert len(rows) == 10
    for x, y, _, loss in rows:
        assert loss == pytest.approx((x - 1) ** 2 + (y + 2) ** 2)


def test_added_trials_may_have_another_kind_of_range(run):
    study, space = run(bowl, 0), {"x": IntDistribution(0, 5), "y": IntDistribution(-3, 0)}
    study.add_trial(optuna.create_trial(params={"x": 1, "y": -2}, distributions=space, value=0))
    study.optimize(bowl, 3)
    assert believed(study, study.sampler)[0] == pytest.approx((1, -2, 0, 0))


def test_a_space_whose_folds_are_all_known_repeats_each_in_turn(run):
    def objective(trial):
        trial.set_user_attr("fold", trial.study.sampler.fold_for(trial, 3))
        return trial.suggest_int("n", 0, 1) + trial.number / 1000

    assert {trial.user_attrs["fold"] for trial in run(objective, 11).trials[8:]} == {0, 1, 2}
