"""Measure the returns that PolicySearch reaches, beside tuned ARS. See docs/benchmarks.md."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

from dfo_tune import PolicySearch
from zoo import GOALS, tuned_search

SEEDS = range(100, 105)  # The defaults were chosen on seeds below 10.


def final_return(env_id: str, seed: int, peer: bool) -> float:
    warnings.simplefilter("ignore")  # The peer may learn nothing, which its return shows.
    search = PolicySearch(env_id, max_steps=GOALS[env_id].steps, random_state=seed)
    search = tuned_search(env_id, seed) if peer else search
    return search.fit().policy_.evaluate(env_id, 20).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=list(GOALS))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = [(env_id, peer) for env_id in options.envs for peer in (False, True)]
    rows = [(env_id, peer) for env_id, peer in rows if GOALS[env_id].tuned or not peer]
    seeds = {env_id: SEEDS if GOALS[env_id].tuned else SEEDS[:1] for env_id in options.envs}
    results = Parallel(options.jobs, return_as="generator")(
        delayed(final_return)(env_id, seed, peer) for env_id, peer in rows for seed in seeds[env_id]
    )
    for env_id, peer in rows:
        returns = np.sort([next(results) for _ in seeds[env_id]])
        print(
            f"{env_id}, {'tuned ars' if peer else 'default'}: median {np.median(returns):.0f} of "
            f"{returns.round().tolist()}, goal {GOALS[env_id].mean_return}",
            flush=True,
        )


if __name__ == "__main__":
    main()
