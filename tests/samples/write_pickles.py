"""Pickle, with the release that is on the path, each thing that a user might pickle.

    python tests/samples/write_pickles.py

It writes pickles-<version>.zip beside itself, with the figures that each thing then gave. Run it
once for each release. The functions in a pickle are NumPy's, so that any program can load it.
"""

import json
import pickle
import warnings
import zipfile
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import numpy as np
import optuna
import pandas as pd
import torch
from lightgbm import LGBMRegressor
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import dfo_tune as dfo
from dfo_tune import Choice, Float, Int, minimize

LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "torch", "optuna", "lightgbm")
LIBRARIES += ("stable-baselines3",)
X = np.sin(np.arange(180.0) ** 2).reshape(60, 3)
Y = X @ [1, 2, 3] + np.cos(np.arange(60.0))
TABLE = pd.DataFrame(X, columns=list("abc")).assign(
    town=["Lima", "Oslo", "Pune"] * 20, day=pd.date_range("2020-01-01", periods=60).astype(str)
)
SHORT = {"max_evals": 12, "seed": 0}
BOX = {"bounds": [(-1, 2)] * 2, **SHORT}


def bowl(x, *_):
    return float(np.sum((np.asarray(x) - 0.5) ** 2))


def named_space():
    return {
        "rate": Float(1e-3, 1, log=True),
        "depth": Int(1, 8),
        "solver": Choice({"adam": {}, "sgd": {"momentum": Float(0, 1)}}),
        "size": [1, 2, 4],
        "share": stats.uniform(0, 1),
        "shift": stats.norm(0, 1),
        "count": stats.poisson(3),
    }


def results():
    ring = NonlinearConstraint(np.linalg.norm, 0, 2)
    yield "box", minimize(bowl, **BOX)
    yield "start", minimize(bowl, [1.0, 2000.0], **SHORT)
    yield "named", minimize(lambda p: p["rate"] + p["depth"], space=named_space(), **SHORT)
    yield "seeded", minimize(lambda x, seed: bowl(x) + seed % 7 / 70, noise="seeded", **BOX)
    yield "ball", minimize(bowl, space=dfo.Ball([0, 0]), **SHORT)
    yield "simplex", minimize(bowl, space=dfo.ProbabilitySimplex(3), **SHORT)
    yield "convex", minimize(bowl, [1, 1], space=dfo.ConvexSet(np.abs), **SHORT)
    yield "cheap", minimize(bowl, [1, 1], constraints=[ring, LinearConstraint([1, 1], 2)], **BOX)
    kinds = [dfo.MeasuredConstraint(1, 3), dfo.Relaxable(ring)]
    yield "measured", minimize(lambda x: (bowl(x), [x[0]]), [1, 1], constraints=kinds, **BOX)
    yield "residuals", dfo.least_squares(lambda x: x - 0.5, [1, 1], **SHORT)
    yield "composite", minimize(np.square, [1, 1], structure=dfo.Composite(max), **SHORT)
    yield "elements", minimize(np.square, [1, 1], structure=dfo.Elements([[0], [1]]), **SHORT)
    worst = {"structure": dfo.WorstCase([(0, 1)]), "max_evals": 40, "seed": 0}
    yield "worst-case", minimize(lambda x, u: bowl(x - u), [1], **worst)
    rules = [NonlinearConstraint(np.linalg.norm, 0, 2), LinearConstraint([1], 0)]
    inner = {"structure": dfo.InnerProblem(np.vdot, z0=[1]), "max_evals": 40, "seed": 0}
    yield "bilevel", minimize(lambda x, z: bowl(x), [1], constraints=rules, **inner)
    yield "front", minimize(lambda x: (bowl(x), x @ x), n_objectives=2, **BOX)
    yield "fidelities", minimize(bowl, [1, 1], fidelities=[1, 4], **BOX)
    yield "curves", minimize(lambda x: (bowl(x) + 1 / step for step in range(1, 11)), **BOX)
    yield "minima", minimize(bowl, method="multistart", **BOX)


def searches():
    def search(estimator, ranges=None, **options):
        options = {"cv": 2, "max_fits": 8, "random_state": 0} | options
        return dfo.DFOSearchCV(estimator, ranges, **options).fit(X, Y)

    alpha = {"alpha": Float(0.01, 10, log=True)}
    yield "built-in", search(Ridge())
    yield "ranges", search(Ridge(), [alpha, {"fit_intercept": Choice([False]), "tol": [0.1, 1]}])
    for name in "Bayes", "LocalPortfolio", "GlobalPortfolio":
        yield name.lower(), search(Ridge(), alpha, method=getattr(dfo, name)())
    yield "rows", search(Ridge(), alpha, method=dfo.SuccessiveFidelities(), resource="n_samples")
    yield "named", search(Ridge(), alpha, method="local-portfolio")
    scores = {"scoring": ["r2", "neg_max_error"], "refit": "r2"}
    yield "limits", search(Ridge(), alpha, limits={"neg_max_error": (-9, None)}, **scores)
    yield "front", search(Ridge(), alpha, objectives=scores["scoring"], **scores)
    yield "boosting", search(HistGradientBoostingRegressor(), {"max_iter": Int(1, 3)})
    yield "lightgbm", search(LGBMRegressor(verbose=-1, n_jobs=1), {"n_estimators": Int(1, 3)})


def models():
    yield "dates", make_pipeline(dfo.DateFeatures(), Ridge()).fit(TABLE[["day"]], Y)
    options = {"max_time": None, "max_fits": 24, "cv": 2, "random_state": 0}
    regressor = dfo.DFORegressor(models=["linear", "neighbors", "kernel"], **options)
    yield "regressor", regressor.fit(TABLE, Y)
    labels = np.where(Y > 0, "up", "down")
    yield "classifier", dfo.DFOClassifier(models=["linear"], **options).fit(TABLE, labels)
    booster = dfo.DFORegressor(models=["boosting"], **options | {"max_fits": 2})
    yield "boosting", booster.fit(TABLE, Y)


class Switchboard(gym.Env):
    """Earns nothing, in any spaces."""

    def __init__(self, observations, actions):
        self.observation_space, self.action_space = observations, actions

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, True, False, {}


def trainings():
    def search(env, **options):
        return dfo.PolicySearch(env, max_steps=1500, random_state=0, **options).fit()

    torch.manual_seed(0)
    yield "default", search("CartPole-v1")
    yield "box", search("Pendulum-v1", policy=(4,), method=dfo.ARS(), max_episode_steps=20)
    yield "table", search("FrozenLake-v1")
    module = torch.nn.Sequential(torch.nn.Linear(4, 2), torch.nn.GELU())
    yield "module", search("CartPole-v1", policy=module)


def agents():
    options = {"total_timesteps": 100, "max_trainings": 4, "random_state": 0}
    yield "default", dfo.AgentSearch("A2C", "CartPole-v1", **options).fit()


def policies():
    switches, dial = gym.spaces.MultiBinary(2), gym.spaces.Discrete(3)
    actions = {"switches": switches, "dials": gym.spaces.MultiDiscrete([2, 3])}
    actions["tuple"] = gym.spaces.Tuple([switches, dial])
    for name, space in actions.items():
        env = Switchboard(gym.spaces.Dict(dial=dial, switches=switches), space)
        yield name, dfo.PolicySearch(env, max_steps=200, random_state=0).fit().policy_


def attacks():
    images = torch.tensor(X[:16].reshape(3, 1, 4, 4) / 4 + 0.5).float()
    options = {"max_queries": 60, "seed": 0}

    def model(x):
        return x.view(-1, 2, 8).mean(2)

    yield "images", dfo.attack(model, images, eps=0.02, **options)
    yield "labels", dfo.attack(model, images, eps=0.5, norm="l2", feedback="labels", **options)
    table = TABLE[list("abc")].head(4)
    yield "table", dfo.attack(lambda rows: (rows["a"] > 0).astype(int), table, **options)


def objective(trial):
    return (trial.suggest_float("x", -1, 2) - 0.5) ** 2


def studies():
    pruner = dfo.DFOPruner()
    methods = {"default": "auto", "object": dfo.LocalPortfolio(), "named": "global-portfolio"}
    for name, method in methods.items():
        study = optuna.create_study(sampler=dfo.DFOSampler(method, seed=0), pruner=pruner)
        study.optimize(objective, n_trials=6)
        yield name, study


def arguments():
    """What a search holds as its arguments, and the points of a nested problem."""
    worst = minimize(lambda x, u: bowl(x - u), [1], structure=dfo.WorstCase([(0, 1)]), **SHORT)
    yield "points", worst.history.x
    public = [getattr(dfo, name) for name in dir(dfo) if name[0].isupper()]
    yield "methods", [each() for each in public if hasattr(each, "info")]
    yield "nested", [dfo.Penalty(method=dfo.MADS()), dfo.ProgressiveBarrier(method=dfo.MADS())]


MAKERS = results, searches, models, trainings, agents, policies, attacks, studies, arguments


def figures(kind, thing):
    """Use a thing as its owner would, and give what comes of it as numbers."""
    match kind:
        case "results":
            frame = thing.history.to_frame().select_dtypes("number").drop(columns="seconds")
            return [np.ravel(thing.fun), thing.nfev, frame.filter(regex="x|param|fun|constr")]
        case "searches":
            return [thing.predict(X[:3]), thing.best_score_, thing.cv_results_["n_splits_scored"]]
        case "models":
            rows = TABLE[list(getattr(thing, "feature_names_in_", ["day"]))].head(3)
            return [getattr(thing, "predict_proba", thing.predict)(rows)]
        case "trainings":
            return [thing.score(n_episodes=2), thing.n_steps_, len(thing.history_)]
        case "agents":
            return [thing.score(n_episodes=2), thing.best_score_, len(thing.history_)]
        case "policies":
            return [np.hstack(thing({"dial": 1, "switches": np.array([0, 1])})), thing.weights]
        case "attacks":
            return [thing.robust_accuracy, thing.robust_interval, *thing.success_curve()]
        case "studies":
            return [thing.best_value, len(thing.trials)]
    return [len(thing)]


def flat(kind, thing):
    return np.concatenate([np.ravel(np.asarray(each, float)) for each in figures(kind, thing)])


def main():
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    path, seen = Path(__file__).with_name(f"pickles-{dfo.__version__}.zip"), {}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        for maker in MAKERS:
            for name, thing in maker():
                archive.writestr(f"{maker.__name__}/{name}", pickle.dumps(thing))
                seen[f"{maker.__name__}/{name}"] = flat(maker.__name__, thing).tolist()
        libraries = {name: version(name) for name in LIBRARIES}
        archive.writestr("index.json", json.dumps({"libraries": libraries, "figures": seen}))


if __name__ == "__main__":
    main()
