"""Repeats, shared samples and the recommendation."""

from collections import Counter

import numpy as np
import optuna
import pytest

from dfo_tune import DFOSampler


def distance(params):
    return sum((value - 0.3) ** 2 for value in params.values())


def bowl(trial, n=3):
    return distance({i: trial.suggest_float(f"x{i}", -1, 1) for i in range(n)})


def test_few_noisy_settings_are_pooled_and_judged_by_their_means(run):
    rng, means = np.random.default_rng(0), {"a": 0.0, "b": -0.4, "wild": -1.5, "bad": -5.0}

    def objective(trial):
        arm = trial.suggest_categorical("arm", list(means))
        return rng.normal(means[arm], 3 if arm == "wild" else 1)

    study = run(objective, 400, direction="maximize")
    best = study.sampler.recommend(study)
    own = [study.trials[number].value for number in best.trials]
    assert best.params == {"arm": "a"}
    assert len(own) == Counter(trial.params["arm"] for trial in study.trials)["a"] > 150
    assert best.value == pytest.approx(np.mean(own), abs=0.05)
    assert best.stderr == pytest.approx(1 / np.sqrt(len(own)), rel=0.5)


def test_rare_disasters_count_in_the_mean():
    study, rng = optuna.create_study(), np.random.default_rng(0)
    space = {"arm": optuna.distributions.CategoricalDistribution(["steady", "risky"])}
    for i in range(200):
        risky = rng.normal(0, 0.1) + 50 * (i % 10 == 0)
        for arm, value in (("steady", rng.normal(1, 0.1)), ("risky", risky)):
            study.add_trial(
                optuna.create_trial(params={"arm": arm}, distributions=space, value=value)
            )
    assert DFOSampler().recommend(study).params == {"arm": "steady"}


def test_the_recommendation_beats_the_luckiest_draw_and_knows_its_error(run):
    def outcome(seed):
        rng = np.random.default_rng(seed)
        study = run(lambda trial: bowl(trial) + rng.normal(0, 0.3), 50, seed=seed)
        best = study.sampler.recommend(study)
        error = best.value - distance(best.params)
        return distance(best.params), distance(study.best_params), error, best.stderr

    ours, luckiest, errors, stderrs = np.array([outcome(seed) for seed in range(16)]).T
    assert ours.mean() < luckiest.mean()
    assert np.mean(np.abs(errors) < 2 * stderrs) >= 0.8
    assert stderrs.max() < 0.2


def rugged(trial):
    x = np.array([trial.suggest_int(name, -5, 5) for name in "ab"])
    return x @ x + 3 * np.sin(1e3 * x @ [1, 11])


def branching(trial):
    if trial.suggest_categorical("model", ["plain", "deep"]) == "plain":
        return bowl(trial, 1)
    extra = trial.suggest_categorical("extra", [False, True])
    return np.log(trial.suggest_float("rate", 1e-3, 0.7, log=True)) + (extra and bowl(trial, 2))


def rippled(trial):
    return bowl(trial, 2) + np.sin(40 * trial.params["x0"])


@pytest.mark.parametrize(
    ("objective", "n_trials"), [(rugged, 121), (branching, 40), (rippled, 160)]
)
def test_without_noise_no_setting_is_repeated_while_others_remain(run, objective, n_trials):
    study = run(objective, n_trials)
    assert len({tuple(trial.params.items()) for trial in study.trials}) == n_trials


def test_once_repeats_show_that_an_objective_is_exact_its_best_trial_is_recommended(run):
    study = run(rugged, 125)  # There are 121 settings.
    best = study.sampler.recommend(study)
    assert (best.params, best.value, best.stderr) == (study.best_params, study.best_value, 0)


def egg_crate(params):
    x = np.array(list(params.values()))
    return x @ x + 25 * np.sum(np.sin(4 * x) ** 2)


def crate_params(trial):
    return {name: trial.suggest_float(name, -4, 5) for name in "xy"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_near_repeat_shows_that_ruggedness_is_no_noise(run, seed, noise):
    rng = np.random.default_rng(seed)
    study = run(lambda t: egg_crate(crate_params(t)) + rng.normal(0, noise), 30, seed=seed)
    best = study.sampler.recommend(study)
    assert egg_crate(best.params) <= study.best_value + 5 * noise
    assert abs(best.value - egg_crate(best.params)) <= 3 * best.stderr <= 100 * noise


@pytest.mark.parametrize("sampler", [optuna.samplers.RandomSampler, optuna.samplers.TPESampler])
def test_without_repeats_the_estimate_holds_whether_or_not_there_is_noise(sampler):
    regrets = []
    for seed in range(6):
        exact, noisy = (optuna.create_study(sampler=sampler(seed=seed)) for _ in range(2))
        exact.optimize(lambda trial: egg_crate(crate_params(trial)), 40)
        best = DFOSampler().recommend(exact)
        assert egg_crate(best.params) < 1.5 * exact.best_value
        assert abs(best.value - egg_crate(best.params)) <= 2 * best.stderr
        rng = np.random.default_rng(seed)
        noisy.optimize(lambda trial, rng=rng: bowl(trial, 2) + rng.normal(0, 0.5), 40)
        ours = DFOSampler().recommend(noisy).params
        regrets.append([distance(ours), distance(noisy.best_params)])
    assert np.less(*np.mean(regrets, axis=0))


def test_the_front_of_exact_rugged_objectives_is_that_of_the_trials(run):
    def objective(trial):
        params = crate_params(trial)
        return egg_crate(params), egg_crate({name: x - 2 for name, x in params.items()})

    study = run(objective, 30, directions=["minimize"] * 2)
    front = study.sampler.recommend_front(study)
    assert [list(each.value) for each in front] == sorted(t.values for t in study.best_trials)


def test_a_smooth_objective_is_seen_to_be_exact_without_repeats(run):
    study = run(bowl, 40)
    best = study.sampler.recommend(study)
    assert max(distance(best.params), abs(best.value), best.stderr) < 1e-3


def test_a_long_study_finds_noise_that_nobody_declared_and_counts_rare_costs(run):
    rng = np.random.default_rng(0)

    def objective(trial):  # Typically it is least at 0.9, but on average at 0.3.
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.9) ** 2 + 9.6 * x * (rng.random() < 0.125)

    study = run(objective, 900)
    assert abs(study.sampler.recommend(study).params["x"] - 0.3) < 0.3


def test_shared_seeds_cancel_noise_that_dwarfs_the_signal(run):
    def objective(trial):
        seed = trial.study.sampler.seed_for(trial)
        assert seed == trial.study.sampler.seed_for(trial)
        return bowl(trial) + np.random.default_rng(seed).normal(0, 3)

    studies = [run(objective, 70, seed=seed) for seed in range(3)]
    assert np.median([distance(s.sampler.recommend(s).params) for s in studies]) < 0.03


@pytest.mark.parametrize("method", ["auto", "nelder-mead", "racing"])
def test_folds_are_searched_for_their_mean(run, method):
    centres, used = np.array([-0.4, 0.0, 0.5, 1.1]), []

    def objective(trial):
        x, fold = trial.suggest_float("x", -2, 2), trial.study.sampler.fold_for(trial, 4)
        used.append((x, fold))
        return (x - centres[fold]) ** 2 + fold

    study = run(objective, 70, method)
    best = study.sampler.recommend(study)
    assert len(set(used)) == 70
    assert best.params["x"] == pytest.approx(centres.mean(), abs=0.15)
    assert best.value == pytest.approx(centres.var() + 1.5, abs=0.05)


def test_a_finished_trial_gives_its_seed_again(run):
    sampler = DFOSampler(seed=0)

    def objective(trial):
        return bowl(trial) + np.random.default_rng(sampler.seed_for(trial)).normal()

    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, 15)
    assert [objective(trial) for trial in study.trials] == [trial.value for trial in study.trials]
    assert sampler.fold_for(optuna.trial.FixedTrial({}), 5) == 0


def test_a_setting_that_is_enqueued_again_gets_new_seeds(run):
    seeds = []

    def objective(trial):
        seeds.append(trial.study.sampler.seed_for(trial))
        return bowl(trial, 1)

    study = run(objective, 6)
    for _ in range(3):
        study.enqueue_trial({"x0": 0.5})
    study.optimize(objective, 3)
    assert len(set(seeds[6:])) == 3


def test_asking_for_a_recommendation_changes_nothing(run):
    watched = run(bowl, 0)
    watched.optimize(bowl, 20, callbacks=[lambda study, _: study.sampler.recommend(study)])
    plain = run(bowl, 20)
    assert [each.params for each in watched.trials] == [each.params for each in plain.trials]
    assert watched.sampler.recommend(watched) == DFOSampler().recommend(plain)
