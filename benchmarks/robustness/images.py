"""Measure attack() on images beside its peers. See docs/benchmarks.md."""

import argparse
import logging
import time
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import torch
from art.attacks import evasion
from foolbox import attacks

from dfo_tune import AttackResult, attack
from dfo_tune_attack.tensors.methods.sparse_rs import FIRST_SHARES
from networks import DEVELOPMENT, REPORTED, Case, pgd, photograph_case, small_case
from peers import ORDERS, run_art, run_foolbox, square

SEED = 100  # The defaults were chosen on seeds below 10.


class Plan(NamedTuple):
    """The budgets, and the peers' settings of which the best counts."""

    budget: int
    shorter_budgets: list[int]
    squares: list[tuple[float, bool]]  # The first patch, and whether to stretch the schedule.
    sparse_budgets: list[int]
    sparse_shares: list[float | None]


SMALL = Plan(
    1000,
    [10, 30, 100, 300],
    list(product([0.1, 0.3, 0.8], [False, True])),
    [100, 1000],
    [0.2, 0.4, 0.8],
)
PHOTOGRAPHS = Plan(200, [], [(0.05, False)], [100], [None])


def ours(case: Case, norm: str, budget: int, **options: Any) -> tuple[AttackResult, float]:
    """Give a result that has been checked on the model, and the seconds that it took."""
    options = {"eps": case.eps[norm], "norm": norm, "max_queries": budget, "seed": SEED} | options
    start = time.perf_counter()
    result = attack(case.model, case.x, case.y, **options)
    seconds = time.perf_counter() - start
    assert torch.equal(case.model(result.x_adv).argmax(1) != case.y, result.success)
    return result, seconds


def on_scores(case: Case, norm: str, plan: Plan) -> str:
    runs = [square(case, norm, plan.budget, *setting) for setting in plan.squares]
    peer = min(runs, key=lambda run: run.queries.mean())
    *shorter, (own, _) = timed = [ours(case, norm, n) for n in [*plan.shorter_budgets, plan.budget]]
    spent, n = own.queries[own.success].sort().values, int(peer.success.sum())
    to_match = f"{spent[n - 1] / peer.queries_to_fool(n):.2f}" if n <= len(spent) else "never"
    times = [
        seconds / peer.seconds[queries - 1]
        for result, seconds in shorter
        if (queries := peer.queries_to_fool(int(result.success.sum())))
    ]
    return (
        f"ours {own.success.float().mean():.0%} in {timed[-1][1]:.1f} s, Square "
        f"{peer.success.float().mean():.0%} in {peer.seconds[-1]:.1f} s; queries to its success "
        f"{to_match}, mean queries {own.queries.float().mean() / peer.queries.mean():.2f}; time to "
        f"the successes of shorter runs {np.round(times, 2)}"
    )


def on_labels(case: Case, norm: str, plan: Plan) -> str:
    case, budget, order = case.head(40), plan.budget, ORDERS[norm]
    foolbox = partial(run_foolbox, case=case, norm=norm, budget=budget)
    art = partial(
        run_art,
        predict=lambda x: case.model(torch.tensor(x).float()).numpy(),
        x=case.x.numpy(),
        norm=norm,
        budget=budget,
    )
    hop = partial(attacks.HopSkipJumpAttack, steps=budget, constraint=norm)
    jump = partial(evasion.HopSkipJump, norm=order, max_iter=budget, verbose=False)
    peers = {
        "Foolbox HopSkipJump": [foolbox(hop(initial_gradient_eval_steps=n)) for n in (10, 30, 100)],
        "Foolbox Boundary": [foolbox(attacks.BoundaryAttack(steps=budget))],
        "ART HopSkipJump": [art(partial(jump, init_eval=n)) for n in (10, 30, 100)],
        "ART Boundary": [art(partial(evasion.BoundaryAttack, targeted=False, verbose=False))],
    }
    medians = {name: min(map(np.median, runs)) for name, runs in peers.items()}
    own, scores = (
        np.median(ours(case, norm, budget, eps=None, feedback=feedback)[0].distance)
        for feedback in ("labels", "scores")
    )
    listed = ", ".join(f"{name} {median:.3g}" for name, median in medians.items())
    return f"ours {own:.3g} ({scores:.3g} on scores), {listed}; {own / min(medians.values()):.2f}"


def sparse(case: Case, norm: str, plan: Plan) -> str:
    def fooled(budget: int, method: str, first_share: float | None = None) -> float:
        with patch.dict(FIRST_SHARES, {norm: first_share or FIRST_SHARES[norm]}):
            return float(
                ours(case.head(100), norm, budget, method=method)[0].success.float().mean()
            )

    return "; ".join(
        f"at {budget}, ours {fooled(budget, 'auto'):.0%} and Sparse-RS "
        f"{max(fooled(budget, 'sparse-rs', share) for share in plan.sparse_shares):.0%}"
        for budget in plan.sparse_budgets
    )


def white_box(case: Case, norm: str, plan: Plan) -> str:
    model, x, y, eps = case
    runs = [model(pgd(model, x, y, eps[norm], norm, 100)).argmax(1) != y for _ in range(2)]
    return f"{torch.stack(runs).any(0).float().mean():.0%}"


PARTS = {
    "scores": (on_scores, ORDERS),
    "labels": (on_labels, ORDERS),
    "sparse": (sparse, ["l0", "patch"]),
    "pgd": (white_box, ORDERS),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--photographs", type=Path, help="a folder of them, to test ResNet-50")
    parser.add_argument("--development", action="store_true")
    options = parser.parse_args()
    torch.set_num_threads(1)
    logging.disable(logging.WARNING)
    names = DEVELOPMENT if options.development else REPORTED
    for name in ["microsoft/resnet-50"] if options.photographs else names:
        if options.photographs:
            case, plan = photograph_case(name, options.photographs, 20), PHOTOGRAPHS
        else:
            case, plan = small_case(name, 200), SMALL
        for part in options.parts:
            measure, norms = PARTS[part]
            for norm in norms:
                print(f"{name}, {part}, {norm}: {measure(case, norm, plan)}", flush=True)


if __name__ == "__main__":
    main()
