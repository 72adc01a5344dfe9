"""Measure attack()'s queries and time beside its peers. See docs/benchmarks.md."""

import argparse
import time
from itertools import product
from pathlib import Path

import torch
from torch import Tensor

from dfo_tune import attack
from networks import DEVELOPMENT, REPORTED, Case, pgd, photograph_case, small_case
from peers import Outcome, hop_skip_jump, square

SEED = 100  # The defaults were chosen on seeds below 10.
# Square's first patch, and whether its schedule is stretched to the budget.
SMALL_PATCHES = list(product([0.05, 0.1, 0.3, 0.8], [False, True]))
PHOTOGRAPH_PATCHES = [(0.05, False), (0.3, False)]


def ours(case: Case, norm: str, budget: int, feedback: str) -> tuple[Outcome, float]:
    """Give the outcome, and the share of the time that was not the model's."""
    in_model = 0.0

    def timed(x: Tensor) -> Tensor:
        nonlocal in_model
        start = time.perf_counter()
        logits = case.model(x)
        in_model += time.perf_counter() - start
        return logits

    options = {"norm": norm, "feedback": feedback, "max_queries": budget, "seed": SEED}
    start = time.perf_counter()
    result = attack(timed, case.x, case.y, eps=case.eps[norm], **options)
    seconds = time.perf_counter() - start
    queries = result.queries.where(result.success, budget)
    return Outcome(result.success, queries, seconds), 1 - in_model / seconds


def on_scores(case: Case, norm: str, budget: int, patches: list[tuple[float, bool]]) -> str:
    own, share = ours(case, norm, budget, "scores")
    runs = {setting: square(case, norm, budget, *setting) for setting in patches}
    best = min(runs, key=lambda setting: runs[setting].mean_queries)
    return (
        f"ours {own}, {share:.1%} of it our own; Square{best} {runs[best]}; "
        f"ratio {own.mean_queries / runs[best].mean_queries:.2f}"
    )


def on_labels(case: Case, norm: str, budget: int, probes: list[int]) -> str:
    own, share = ours(case, norm, budget, "labels")
    runs = [hop_skip_jump(case, norm, 2 * budget, n).success.float().mean() for n in probes]
    return f"ours {own}, {share:.1%} of it our own; HopSkipJump {max(runs):.0%} with twice as many"


def white_box(case: Case, norm: str) -> str:
    model, x, y, eps = case
    runs = [model(pgd(model, x, y, eps[norm], norm, 100)).argmax(1) != y for _ in range(5)]
    return f"{torch.stack(runs).any(0).float().mean():.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photographs", type=Path, help="a folder of them, to test ResNet-50")
    parser.add_argument("--development", action="store_true")
    parser.add_argument("--feedback", nargs="+", default=["scores", "labels"])
    parser.add_argument("--norms", nargs="+", default=["linf", "l2"])
    options = parser.parse_args()
    torch.set_num_threads(1)
    names = DEVELOPMENT if options.development else REPORTED
    for name in ["microsoft/resnet-50"] if options.photographs else names:
        if options.photographs:
            case = photograph_case(name, options.photographs, 20)
            plans = {"scores": (200, PHOTOGRAPH_PATCHES), "labels": (100, [30])}
        else:
            case = small_case(name, 200)
            plans = {"scores": (1000, SMALL_PATCHES), "labels": (500, [30, 100])}
        for norm in options.norms:
            title = f"{name}, {len(case.x)} inputs, {norm} {case.eps[norm]}"
            for feedback in options.feedback:
                measure = on_scores if feedback == "scores" else on_labels
                print(f"{title}, {feedback}: {measure(case, norm, *plans[feedback])}", flush=True)
            if not options.photographs:
                print(f"{title}, PGD: {white_box(case, norm)}", flush=True)


if __name__ == "__main__":
    main()
