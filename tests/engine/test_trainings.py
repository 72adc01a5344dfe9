"""Objectives that yield a loss at each checkpoint of a training."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from dfo_tune import Choice, Float, Optimizer, minimize

SPACE = {"rate": Float(1e-4, 1, log=True), "decay": Float(0, 1)}
LENGTH = 10


def mean_loss(params):
    return (math.log10(params["rate"]) + 2) ** 2 / 4 + (params["decay"] - 0.3) ** 2


def train(params, seed, spread=0.2):
    rng = np.random.default_rng([seed, int(1e9 * params["decay"])])
    end = mean_loss(params) + rng.normal(0, spread)
    for step in range(1, LENGTH + 1):
        yield end + 2 * (1 - step / LENGTH) + rng.normal(0, spread / 4)


def course(result):
    return [(each.x, each.seed, each.curve, each.stopped) for each in result.history]


@pytest.fixture(scope="module")
def result():
    return minimize(train, space=SPACE, max_evals=20, seed=0)


def test_the_budget_counts_whole_trainings(result):
    checkpoints = sum(len(each.curve) for each in result.history)
    assert 19 * LENGTH < checkpoints <= 20 * LENGTH
    assert result.cost == pytest.approx(checkpoints / LENGTH)
    assert result.nfev > 25
    assert all(each.stopped == (len(each.curve) < LENGTH) for each in result.history)


def test_the_score_is_of_whole_trainings_on_seeds_that_chose_nothing(result):
    *search, a, b, c = result.history
    assert [each.x for each in (a, b, c)] == [result.x] * 3
    assert not {a.seed, b.seed, c.seed} & {each.seed for each in search}
    assert result.fun == pytest.approx(np.mean([each.curve[LENGTH - 1] for each in (a, b, c)]))
    assert result.interval[0] < mean_loss(result.x) < result.interval[1]


def test_the_interval_covers_the_mean_and_is_narrower_than_three_seeds_alone_would_give():
    runs = [
        minimize(partial(train, spread=1), space=SPACE, max_evals=20, seed=i) for i in range(20)
    ]
    assert sum(each.interval[0] < mean_loss(each.x) < each.interval[1] for each in runs) >= 17
    # With a deviation of 1, Student's interval from three samples typically has a width of 4.1.
    assert np.median([np.ptp(each.interval) for each in runs]) < 4


def test_a_stopped_training_is_closed_at_once():
    running = []

    def tidy(params, seed):
        assert not running
        running.append(seed)
        try:
            yield from train(params, seed)
        finally:
            running.pop()

    assert any(each.stopped for each in minimize(tidy, space=SPACE, max_evals=12, seed=0).history)


def test_the_search_ends_with_more_seeds_of_settings_that_finished():
    result = minimize(partial(train, spread=1), space=SPACE, max_evals=30, seed=0)
    screen, race = list(result.history)[:-7], list(result.history)[-7:-3]
    assert all(each.x in [e.x for e in screen if not e.stopped] for each in race)
    assert not any(each.stopped for each in race)
    assert len({str(each.x) for each in race}) > 1


@pytest.mark.parametrize("wrapped", [lambda params, seed: train(params, seed), partial(train)])
def test_a_wrapper_of_a_generator_is_a_training_too(result, wrapped, tmp_path):
    options = {"noise": "seeded", "max_evals": 20, "seed": 0, "checkpoint": tmp_path / "run"}
    assert course(minimize(wrapped, space=SPACE, **options)) == course(result)


def test_without_a_seed_the_answer_is_the_best_whole_training():
    result = minimize(lambda params: train(params, 0, 0), space=SPACE, max_evals=12, seed=0)
    assert result.fun == min(each.fun for each in result.history if not each.stopped)
    assert result.fun == mean_loss(result.x) < 0.01


def test_a_returned_number_is_the_value_on_whatever_scale():
    def percent(params, seed):
        yield from train(params, seed, 0.01)
        return 100 * mean_loss(params) - 500

    result = minimize(percent, space=SPACE, max_evals=20, seed=0)
    assert result.fun == pytest.approx(100 * mean_loss(result.x) - 500)
    assert mean_loss(result.x) < 0.02


@pytest.mark.parametrize("ending", ["raises", "returns", "goes on"])
def test_a_training_that_fails_is_charged_for_what_it_ran(ending):
    def fragile(params, seed):
        if params["rate"] < 0.1:
            yield from train(params, seed)
        elif ending == "raises":
            raise FloatingPointError
        else:
            yield from [math.nan] * (1 if ending == "returns" else LENGTH)

    result = minimize(fragile, space=SPACE, max_evals=15, seed=0, on_error="continue")
    failed = np.isnan([each.fun for each in result.history])
    assert result.history.cost[failed].max() < 0.7
    assert result.x["rate"] < 0.1


def test_nested_choices_and_constraints_are_screened_too():
    solvers = Choice({"adam": {}, "lion": {}, "sgd": {"momentum": Float(0, 1)}})
    result = minimize(
        partial(train, spread=1),
        space={**SPACE, "solver": solvers},
        constraints=lambda params: params["decay"] > 0.6,
        max_evals=20,
        seed=0,
    )
    assert all(x["decay"] > 0.6 for x in result.history.x)
    assert all(("momentum" in x) == (x["solver"] == "sgd") for x in result.history.x)


def test_losses_that_explode_do_not_hide_the_best_setting():
    def exploding(params, seed):
        for loss in train(params, seed, 0.05):
            yield loss if params["rate"] < 0.03 else 10 ** (15 * params["decay"])

    runs = (minimize(exploding, space=SPACE, max_evals=20, seed=seed) for seed in range(4))
    assert max(mean_loss(each.x) for each in runs) < 0.1


def test_the_message_says_how_many_of_the_answers_seeds_failed():
    def flaky(params, seed):
        yield from (loss if seed % 3 else math.nan for loss in train(params, seed))

    result = minimize(flaky, space=SPACE, max_evals=12, seed=0)
    own = [each.fun for each in result.history if each.x == result.x]
    assert f"{np.isnan(own).sum()} of the answer's {len(own)} evaluations failed" in result.message


def test_trainings_that_all_fail_use_up_the_budget():
    result = minimize(lambda params: iter([math.nan]), space=SPACE, max_evals=5, seed=0)
    assert (result.success, result.nfev) == (False, 5)


@pytest.mark.parametrize(
    ("losses", "message"), [([], "without a loss"), ([{"loss": 1}], "single numbers")]
)
def test_a_generator_without_losses_is_a_mistake_and_no_failed_training(losses, message):
    def odd(params):
        yield from losses

    with pytest.raises(TypeError, match=message):
        minimize(odd, space=SPACE, on_error="continue")


def test_a_training_takes_no_fidelities():
    with pytest.raises(ValueError, match="takes no fidelities"):
        minimize(train, space=SPACE, fidelities=[1, 10])


def test_a_callback_does_not_change_the_run(result):
    watched = minimize(train, space=SPACE, max_evals=20, seed=0, callback=lambda _: None)
    assert course(watched) == course(result)


def test_an_interrupted_run_resumes_to_the_same_end(result, tmp_path):
    options = {"space": SPACE, "max_evals": 20, "seed": 0, "checkpoint": tmp_path / "run.jsonl"}
    calls = []

    def counted(params, seed):
        calls.append(seed)
        if len(calls) == 15:
            raise KeyboardInterrupt
        yield from train(params, seed)

    with pytest.warns(UserWarning, match="Interrupted"):
        minimize(counted, **options)
    assert course(minimize(counted, **options)) == course(result)
    assert len(calls) <= result.nfev + 3  # One was cut short, and two began again as a check.


def test_a_checkpoint_of_another_training_is_refused(tmp_path):
    options = {"space": SPACE, "max_evals": 8, "seed": 0, "checkpoint": tmp_path / "run.jsonl"}
    minimize(train, **options)
    with pytest.raises(ValueError, match="checkpoint"):
        minimize(lambda params, seed: (9 + x for x in train(params, seed)), **options)


def test_workers_stop_trainings_too_and_repeat_a_seeded_run():
    options = {"space": SPACE, "max_evals": 16, "seed": 0, "n_jobs": 2}
    in_processes = minimize(train, **options)
    with ThreadPoolExecutor(2) as threads:
        assert course(minimize(train, executor=threads, **options)) == course(in_processes)
    assert any(each.stopped for each in in_processes.history)
    assert 15 < in_processes.cost <= 16


def test_a_warm_started_trainings_rule_can_go_to_any_executor(result):
    class Pickling(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(function, *pickle.loads(pickle.dumps(arguments)))

    with Pickling(2) as executor:
        warm = minimize(
            train, space=SPACE, max_evals=10, warm_start=result, executor=executor, seed=0
        )
    assert any(each.stopped for each in warm.history)


def test_a_dask_cluster_makes_the_same_run_as_threads():
    distributed = pytest.importorskip("distributed")
    options = {"space": SPACE, "max_evals": 10, "seed": 0, "n_jobs": 2}
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        on_dask = minimize(train, executor=client, **options)
    with ThreadPoolExecutor(2) as threads:
        assert course(minimize(train, executor=threads, **options)) == course(on_dask)
    assert any(each.stopped for each in on_dask.history)


@pytest.mark.parametrize("by_hand", [False, True])
def test_an_optimizer_makes_the_same_run(result, by_hand):
    optimizer = Optimizer(space=SPACE, noise="seeded", curves=True, max_evals=20, seed=0)
    while not optimizer.done:
        trial, losses = optimizer.ask(), []
        training = train(trial.x, trial.seed)
        for loss in training if by_hand else ():
            losses.append(loss)
            if trial.should_stop(losses):
                break
        optimizer.tell(trial, losses if by_hand else training)
    assert course(optimizer.result()) == course(result)


def test_other_methods_run_each_training_to_its_end():
    result = minimize(train, space=SPACE, method="random-search", max_evals=8, seed=0)
    assert [len(each.curve) for each in result.history] == [LENGTH] * 8
