"""Live trainings of Stable-Baselines3's agents: `AgentSearch`, and RL Zoo's recipe."""

import runpy
from contextlib import closing
from importlib import metadata
from typing import Any

import numpy as np
import optuna
import pandas as pd
import stable_baselines3 as sb3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import Logger

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import with_error

N_ENVS = 4
FRESH_SEEDS = range(1_000_000, 1_001_000, 100)
_FRESH_EPISODES = 10
_EVALUATIONS, _EPISODES = 10, 5  # In each training, as in `AgentSearch`.
_STARTUP_TRIALS = 10  # RL Zoo's default.
_SMALLEST_BATCH = 16  # RL Zoo's go down to 4, with which one training takes ten times as long.


class Task:
    """An algorithm, an environment and the length of a training, which counts all its steps."""

    def __init__(self, problem: str) -> None:
        self.name, self.env_id, length = problem.split()
        self.length, self.steps = int(length), 0
        task = self

        class Counted(getattr(sb3, self.name)):
            def collect_rollouts(self, *args: Any, **kwargs: Any) -> bool:
                before = self.num_timesteps
                try:
                    return super().collect_rollouts(*args, **kwargs)
                finally:
                    task.steps += self.num_timesteps - before

        self.algorithm = Counted

    def train(self, params: dict[str, Any], seed: int, callback: BaseCallback | None = None) -> Any:
        with closing(make_vec_env(self.env_id, N_ENVS)) as env:
            agent = self.algorithm(env=env, seed=seed, **{"policy": "MlpPolicy"} | params)
            agent.set_logger(Logger(None, []))
            return agent.learn(self.length, callback)

    def evaluate(self, agent: Any, n_episodes: int) -> float:
        with closing(make_vec_env(self.env_id, n_episodes, seed=agent.seed + N_ENVS)) as env:
            return float(evaluate_policy(agent, env, n_episodes)[0])

    def judge(self, params: dict[str, Any], claimed: float) -> Values:
        """Train an answer on fresh seeds, with Stable-Baselines3 alone."""
        values = {"claimed": claimed, "steps": self.steps, "params": repr(params)}
        returns = [self.evaluate(self.train(params, seed), _FRESH_EPISODES) for seed in FRESH_SEEDS]
        return values | {"loss": -float(np.mean(returns)), "returns": np.round(returns, 2).tolist()}


def agent_search(problem: str, seed: int, trainings: int, **options: Any) -> Values:
    task = Task(problem)
    search = dfo_tune.AgentSearch(
        task.algorithm,
        task.env_id,
        total_timesteps=task.length,
        max_trainings=trainings,
        n_envs=N_ENVS,
        random_state=seed,
        **options,
    ).fit()
    details = {"interval": list(search.best_interval_), "trials": len(search.history_)}
    return task.judge(search.best_params_, search.best_score_) | details


class _Reporter(BaseCallback):
    """Reports a trial's evaluations before the last, and ends its training if it is pruned."""

    def __init__(self, task: Task, trial: optuna.Trial) -> None:
        super().__init__()
        self._task, self._trial, self._reported = task, trial, 0

    def _on_step(self) -> bool:
        due = self.num_timesteps * _EVALUATIONS // self._task.length
        if self._reported < due < _EVALUATIONS:
            self._reported = due
            self._trial.report(self._task.evaluate(self.model, _EPISODES), due)
            if self._trial.should_prune():
                raise optuna.TrialPruned
        return True


def rl_zoo(problem: str, seed: int, trainings: int, factor: int) -> Values:
    """Search RL Zoo's space with its sampler and pruner, and take the best trial."""
    task, seeds = Task(problem), np.random.default_rng(seed)
    # Importing the package would need its plotting and uploading libraries.
    path = metadata.distribution("rl_zoo3").locate_file("rl_zoo3/hyperparams_opt.py")
    sample = runpy.run_path(str(path))["HYPERPARAMS_SAMPLER"][task.name.lower()]

    def suggest(trial: optuna.trial.BaseTrial) -> dict[str, Any]:
        params = sample(trial, 0, N_ENVS, {})
        params["n_steps"] //= N_ENVS  # Otherwise some rollouts would outlast the training.
        if "batch_size" in params:
            params["batch_size"] = max(params["batch_size"], _SMALLEST_BATCH)
        return params

    def objective(trial: optuna.Trial) -> float:
        try:
            agent = task.train(suggest(trial), int(seeds.integers(2**30)), _Reporter(task, trial))
            return task.evaluate(agent, _EPISODES)
        except (AssertionError, ValueError):  # RL Zoo takes these for a NaN.
            raise optuna.TrialPruned from None

    study = optuna.create_study(
        direction="maximize",
        sampler=optuna.samplers.TPESampler(
            n_startup_trials=_STARTUP_TRIALS, multivariate=True, seed=seed
        ),
        pruner=optuna.pruners.MedianPruner(_STARTUP_TRIALS, n_warmup_steps=_EVALUATIONS // 3),
    )
    while task.steps < factor * trainings * task.length:
        study.optimize(objective, n_trials=1)
    best = suggest(optuna.trial.FixedTrial(study.best_params))
    return task.judge(best, study.best_value) | {"trials": len(study.trials)}


AGENTS = Suite(
    name="agents",
    problems=[  # Each has whole rollouts, and too few steps for most settings to solve it.
        *("PPO CartPole-v1 4096", "PPO Acrobot-v1 8192", "PPO Hopper-v5 4096"),
        *("A2C CartPole-v1 16384", "A2C Acrobot-v1 16384", "A2C Hopper-v5 16384"),
    ],
    development=["PPO InvertedPendulum-v5 4096", "A2C LunarLander-v3 16384"],
    entrants={
        "`AgentSearch`": Entrant(agent_search),
        "RL Zoo": Entrant(rl_zoo, {"factor": 2}, peer=("rl_zoo3", "optuna")),
    },
    seeds=[100],
    budget=30,
    smoke=("A2C CartPole-v1 40", 2),
    sources=("dfo_tune_sb3",),
    libraries=("stable-baselines3", "gymnasium"),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    """Give each answer's mean return on the fresh seeds, beside the one that its tuner claimed."""
    rows: dict[str, dict[str, str]] = {}
    for (problem, entrant), runs in records.groupby(["problem", "entrant"], sort=False):
        name, env_id, length = problem.split()
        row = rows.setdefault(f"{name} on {env_id}", {"Steps": f"{int(length):,}"})
        row[f"{entrant} delivers"] = with_error(runs["returns"].explode().astype(float))
        row[f"{entrant} claims"] = f"{runs['claimed'].mean():.0f}"
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Task")
