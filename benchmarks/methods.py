"""The stochastic, bandit and convex methods as the method of each job, beside its default."""

from dataclasses import replace
from typing import Any

import pandas as pd

from benchmarks.harness.suite import Entrant, Suite
from benchmarks.harness.summaries import by_entrant, percent, wins
from benchmarks.policy.returns import POLICIES
from benchmarks.robustness.images import SCORES
from benchmarks.sampler.trials import SAMPLER
from benchmarks.tabular.fits import SEARCH

METHODS = (
    *("spsa", "astro-df", "noisy-trust-region", "stochastic-nelder-mead"),
    *("racing", "successive-halving", "linear-ucb", "hoo"),
    *("mirror-descent", "sparse-gradient", "cma-es"),
)


def _has_few_variables(problem: str) -> bool:
    return problem != "LunarLander-v3"  # Its linear policy has 36 weights, and the limit is 30.


def _by_method(suite: Suite, name: str, options: dict[str, Any], **changes: Any) -> Suite:
    default: Entrant = suite.entrants[suite.default].but(**options)
    entrants = {f"`{method}`": default.but(method=method) for method in ("auto", *METHODS)}
    few = entrants["`noisy-trust-region`"]
    entrants["`noisy-trust-region`"] = replace(few, takes=_has_few_variables)
    return replace(suite, name=f"{name}-methods", entrants=entrants, **changes)


def _trained_networks(problems: list[str]) -> list[str]:
    return [name for name in problems if name.startswith(("tables", "networks"))]


JOBS = {
    "`DFOSearchCV`": _by_method(
        SEARCH,
        "search",
        {},
        problems=SEARCH.problems[::2] + SEARCH.problems[1::8],
        development=SEARCH.development[::3],
        budget=100,
    ),
    "`DFOSampler`": _by_method(
        SAMPLER,
        "sampler",
        {},
        problems=_trained_networks(SAMPLER.problems),
        development=_trained_networks(SAMPLER.development),
        seeds=[100, 101],
    ),
    "`PolicySearch`": _by_method(
        POLICIES,
        "policy",
        {"limit": "max_steps", "policy": "linear"},
        problems=["Acrobot-v1", "MountainCarContinuous-v0", "LunarLander-v3", "Swimmer-v5"],
        development=["CartPole-v1", "Pendulum-v1", "MountainCar-v0", "LunarLanderContinuous-v3"],
        budget=100_000,
        smoke=("CartPole-v1", 500),
        clocked=False,
    ),
    "`attack`": _by_method(SCORES, "attack", {"inputs": 20}, budget=500),
}


def table(*jobs: pd.DataFrame) -> pd.DataFrame:
    """Give the share of its runs against the default that each method wins, in each job."""

    def shares(records: pd.DataFrame) -> pd.Series:
        losses = by_entrant(records)
        default = losses.pop("`auto`")
        paired = "test loss" in records  # A search's seed also decides its rows.
        return losses.apply(lambda own: percent(wins(own, default, paired=paired)))

    return pd.DataFrame(dict(zip(JOBS, map(shares, jobs), strict=True))).rename_axis("Method")
