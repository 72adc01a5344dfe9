"""Measure PolicySearch's returns beside PPO's and ARS's, in equal time. See docs/benchmarks.md."""

import argparse
import json
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd
from joblib import Parallel, delayed

from dfo_tune import PolicySearch
from peers import PEERS, ZOO_PPO, run_peer
from suite import HELD_OUT, MAX_EPISODE_STEPS, mean_return

OURS = "PolicySearch"
FIRST_SEED = 100  # The defaults were chosen on lower ones.
KEYS = ["budget", "env", "entrant", "seed"]


def run_ours(env_id: str, seed: int, **budget: Any) -> tuple[float, int]:
    limit = MAX_EPISODE_STEPS.get(env_id)
    search = PolicySearch(env_id, max_episode_steps=limit, random_state=seed, **budget).fit()
    env, policy = gym.make(env_id, max_episode_steps=limit), search.policy_
    score = mean_return(env, lambda seen, info: policy(seen, info.get("action_mask")))
    return score, search.n_steps_


def run(budget: str, env_id: str, entrant: str, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")  # An entrant may learn nothing, which its return shows.
    amount, unit = budget.split()
    if unit == "steps":
        score, steps = run_ours(env_id, seed, max_steps=int(amount))
    elif entrant == OURS:
        score, steps = run_ours(env_id, seed, max_time=float(amount))
    else:
        score, steps = run_peer(entrant, env_id, seed, float(amount))
    key = dict(zip(KEYS, (budget, env_id, entrant, seed), strict=True))
    return key | {"return": score, "steps": steps}


def read(path: Path) -> list[dict[str, Any]]:
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="a file of JSON lines, whose runs are skipped")
    parser.add_argument("--envs", nargs="+", default=HELD_OUT)
    parser.add_argument("--entrants", nargs="+", default=[OURS, *PEERS], choices=[OURS, *PEERS])
    parser.add_argument("--seconds", type=int, default=40)
    parser.add_argument("--steps", type=int, help="in place of seconds, and without the peers")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    budget = f"{options.steps} steps" if options.steps else f"{options.seconds} s"
    entrants = [OURS] if options.steps else options.entrants
    done = {tuple(row[key] for key in KEYS) for row in read(options.results)}
    runs = [
        (budget, env_id, entrant, FIRST_SEED + i)
        for i, env_id, entrant in product(range(options.seeds), options.envs, entrants)
        if entrant != "PPO, RL Zoo" or env_id in ZOO_PPO
    ]
    parallel = Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
    for row in parallel(delayed(run)(*each) for each in runs if each not in done):
        with options.results.open("a") as file:
            print(json.dumps(row), file=file)
    groups = pd.DataFrame(read(options.results)).groupby(KEYS[:-1])
    table = groups["return"].agg(["count", "mean", "sem", "min", "max"])
    print(table.assign(steps=groups["steps"].mean()).round(3).to_string())


if __name__ == "__main__":
    main()
