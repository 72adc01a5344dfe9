"""`list_methods(job=...)` against what each job really accepts and refuses."""

import re
import subprocess
import sys
from contextlib import suppress

import gymnasium as gym
import numpy as np
import optuna
import pandas as pd
import pytest
import torch
from sklearn.base import BaseEstimator

from dfo_tune import DFOSampler, DFOSearchCV, Float, Int, PolicySearch, attack, list_methods
from dfo_tune_cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore")


class Began(BaseException):
    """The job has accepted its method, and asked for costly work."""


def begin(*_):
    raise Began


class Costly(BaseEstimator):
    fit = score = begin

    def __init__(self, a=1, b=1):
        self.a, self.b = a, b


class CostlyEnv(gym.Env):
    action_space = gym.spaces.Discrete(2)

    def __init__(self, observations):
        self.observation_space = observations

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {"cost": 0.0}


def search(method, condition="", **options):
    kind = Int if "integers" in condition else Float
    if "objectives" in condition:
        options |= {"objectives": ["score", "fit_time"], "refit": False}
    space = {"a": kind(1, 9), "b": kind(1, 9)}
    DFOSearchCV(Costly(), space, method=method, cv=2, **options).fit(np.zeros((200, 1)))


def study(method, condition="", **options):
    """The first trial is random, so the method has begun only once the second has its values."""
    directions = ["minimize"] * (1 + ("directions" in condition))

    def objective(trial):
        suggest = trial.suggest_int if "integers" in condition else trial.suggest_float
        x = suggest("x", 1, 9)
        return begin() if trial.number else [x] * len(directions)

    sampler = DFOSampler(method, seed=0, **options)
    optuna.create_study(sampler=sampler, directions=directions).optimize(objective, n_trials=2)


class Stopped(PolicySearch):
    _train = begin


def policy(method, condition="", inputs=2, **options):
    """A linear policy has a weight for each input, and one more."""
    if "discrete" in condition:
        env = CostlyEnv(gym.spaces.Discrete(3))
    else:
        env, options = CostlyEnv(gym.spaces.Box(0, 1, (inputs,))), options | {"policy": "linear"}
        env.action_space = gym.spaces.Box(-1, 1, (1,))
    Stopped(env, method=method, max_episode_steps=5, **options).fit()


def fool(method, condition="scores; linf", **options):
    if "tables" in condition:
        calls = iter([lambda rows: rows["age"] > 1])  # One row shows how to call the model.
        table = pd.DataFrame({"age": [1, 2, 3]})
        return attack(lambda rows: next(calls, begin)(rows), table, method=method)
    feedback, norm = re.findall(r"\w+", condition or "scores; linf")[:2]
    options = {"eps": 1, "norm": norm, "feedback": feedback} | options
    return attack(begin, torch.zeros(1, 3, 8, 8), method=method, **options)


JOBS = {"sklearn": search, "optuna": study, "policy": policy, "attack": fool}
NAMES = {info.name for job in [None, *JOBS] for info in list_methods(job)}


def refusal(run, *arguments, **options):
    """Give the error's message, or None if the job began."""
    with suppress(Began):
        with pytest.raises(ValueError, match=r"\.$") as error:
            run(*arguments, **options)
        return str(error.value)
    return None


def advised(message):
    return [word for word in re.findall(r"[\w-]+", message.partition(". ")[2]) if word in NAMES]


@pytest.mark.parametrize("job", JOBS)
def test_a_listed_method_is_accepted_under_its_condition(job):
    refusals = {
        info.name: refusal(JOBS[job], info.name, info.condition) for info in list_methods(job)
    }
    assert len(refusals) > 90
    assert {name: why for name, why in refusals.items() if why} == {}


@pytest.mark.parametrize("job", JOBS)
def test_any_other_method_is_refused_in_the_jobs_terms(job):
    left_out = NAMES - {info.name for info in list_methods(job)}
    assert {"pounders", "bilevel"} < left_out
    everything = "integers, objectives, directions" if job in ("sklearn", "optuna") else ""
    for name in left_out:
        message = refusal(JOBS[job], name, everything)
        assert message.startswith(name)
        assert "'auto'" in message
        assert not re.search(r"minimize|structure=", message)


@pytest.mark.parametrize("job", ["sklearn", "optuna"])
def test_a_condition_is_needed(job):
    for info in list_methods(job):
        if re.search("integers|objectives|directions", info.condition):
            assert refusal(JOBS[job], info.name), info.name


def test_a_limit_on_the_weights_is_exact():
    for info in list_methods("policy"):
        if limit := re.search(r"up to ([\d,]+) weights", info.condition):
            most = int(limit[1].replace(",", ""))
            assert refusal(policy, info.name, inputs=most - 1) is None, info.name
            assert f"at most {limit[1]} weights, not" in refusal(policy, info.name, inputs=most)
        elif info.family != "policy":
            assert refusal(policy, info.name, inputs=3000) is None, info.name


LIMITS = {"limits": {"fit_time": (None, 1)}}


@pytest.mark.parametrize(
    ("job", "method", "options", "words"),
    [
        ("sklearn", "pounders", {}, "residuals, which DFOSearchCV does not have"),
        ("sklearn", "pounders", {"resource": "n_samples"}, "^pounders .*use successive-fidelities"),
        ("sklearn", "nelder-mead", LIMITS, "as limits gives.*would use bayes"),
        ("sklearn", "error-model", LIMITS, "would use bayes"),  # Which takes no resource.
        ("sklearn", "multilevel", {"resource": None}, "cheaper fits, as resource="),
        ("sklearn", "bimads", {}, "as objectives="),
        ("optuna", "bimads", {}, "several directions.*would use bayes"),
        ("optuna", "convex-integer", {}, "suggest_int"),
        ("optuna", "multilevel", {}, "which DFOSampler does not have"),
        ("optuna", "spsa", {"constraints_func": lambda _: [0]}, "would use bayes"),
        ("policy", "bayes", {"inputs": 2500}, r"200 weights, not 2,501\. Use method='auto'"),
        ("policy", "sparse-trust-region", {"inputs": 40}, r"30 weights, not 41\. Use"),
        ("policy", "nelder-mead", {"cost_limit": 1}, "such as cost_limit"),
        ("attack", "bimads", {}, "which attack does not have.*'patchwork'"),
        ("attack", "spsa", {"eps": None}, "number as eps"),
        ("attack", "pounders", {"feedback": "labels"}, "'drift'"),
    ],
)
def test_the_methods_that_a_refusal_names_work_in_its_place(job, method, options, words):
    message = refusal(JOBS[job], method, **options)
    assert re.search(words, message)
    assert len(advised(message)) >= 3
    for name in ["auto", *advised(message)]:
        assert refusal(JOBS[job], name, **options) is None, name


@pytest.mark.parametrize(
    ("job", "name", "words"),
    [
        ("sklearn", "ppo", r'method of PolicySearch.*list_methods\(job="sklearn"\)'),
        ("attack", "column-search", "only tables"),
        ("attack", "sqare", "Did you mean 'square'"),
        ("policy", "pp0", "Did you mean 'ppo'"),
    ],
)
def test_a_wrong_name_points_to_the_jobs_own_list(job, name, words):
    assert re.search(words, refusal(JOBS[job], name))


@pytest.mark.parametrize("name", ["lm", "pounder"])
def test_a_nearest_name_is_one_that_works_in_the_job(name):
    assert not re.search("levenberg|pounders", refusal(search, name))


def test_a_job_must_be_known():
    with pytest.raises(ValueError, match=r"Unknown job 'gym'.*'sklearn', 'optuna', 'policy'"):
        list_methods(job="gym")


def test_a_list_needs_no_library_of_the_job():
    program = f"""
import sys, dfo_tune
for job in {list(JOBS)}:
    dfo_tune.list_methods(job)
print({{"sklearn", "optuna", "gymnasium", "torch"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_the_command_lists_a_jobs_methods_with_their_conditions(capsys):
    assert main(["methods", "--job", "policy"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert out.startswith("policy ppo: ")
    assert "[up to 200 weights]" in out
    assert "pounders" not in out
    assert (main(["methods", "square"]), main(["methods", "--job", "gym"])) == (0, 2)
    out, err = capsys.readouterr()
    assert "In PolicySearch: no.\nIn attack: scores; linf or l2." in out
    assert "Unknown job 'gym'" in err
