"""The returns of PolicySearch beside PPO's in equal time, and of other methods in equal steps."""

from typing import Any

import gymnasium as gym
import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, per_problem, with_error
from benchmarks.policy.peers import ZOO_PPO, ppo
from benchmarks.policy.tasks import DEVELOPMENT, HELD_OUT, MAX_EPISODE_STEPS, mean_return


def search(env_id: str, seed: int, budget: float, limit: str, **options: Any) -> Values:
    horizon = MAX_EPISODE_STEPS.get(env_id)
    options |= {limit: budget, "max_episode_steps": horizon, "random_state": seed}
    fitted = dfo_tune.PolicySearch(env_id, **options).fit()
    env, policy = gym.make(env_id, max_episode_steps=horizon), fitted.policy_
    score = mean_return(env, lambda seen, info: policy(seen, info.get("action_mask")))
    return {"loss": -score, "steps": fitted.n_steps_}


POLICIES = Suite(
    name="policies",
    problems=HELD_OUT,
    development=DEVELOPMENT,
    entrants={
        "`PolicySearch`": Entrant(search, {"limit": "max_time"}),
        "PPO": Entrant(ppo, peer=("stable-baselines3",)),
        "PPO with RL Zoo's settings": Entrant(
            ppo, {"zoo": True}, peer=("stable-baselines3",), takes=ZOO_PPO.__contains__
        ),
    },
    seeds=[100, 101],
    budget=30,
    smoke=("CartPole-v1", 0.5),
    sources=("dfo_tune_gym",),
    libraries=("gymnasium",),
    clocked=True,
)


def returns(records: pd.DataFrame) -> pd.DataFrame:
    by_task = (-by_entrant(records)).groupby("problem", sort=False)
    return by_task.agg(with_error).rename_axis("Environment")


def headline(records: pd.DataFrame) -> str:
    ours, *peers = (per_problem(own) for _, own in by_entrant(records).items())
    ahead = ours < pd.concat(peers, axis=1).min(axis=1)[ours.index]
    behind = ", ".join(name.rpartition("-")[0] for name in ours.index[~ahead])
    return f"Higher mean return on {ahead.sum()} of {len(ahead)} tasks" + (
        behind and f"; lower on {behind}"
    )
