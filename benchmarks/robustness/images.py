"""Attacks on small image classifiers, beside Square on scores and HopSkipJump on labels."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, with_error
from benchmarks.robustness import peers
from benchmarks.robustness.networks import DEVELOPMENT, REPORTED, load_case


def _attacked(problem: str, seed: int, budget: int, inputs: int, **options: Any) -> Any:
    """Give a result that has been checked on the model."""
    model, x, y, norm, eps = load_case(problem, inputs)
    options = {"eps": eps, "norm": norm, "max_queries": budget, "seed": seed} | options
    result = dfo_tune.attack(model, x, y, **options)
    assert torch.equal(model(result.x_adv).argmax(1) != y, result.success)
    return result


def on_scores(problem: str, seed: int, budget: int, inputs: int = 200, **options: Any) -> Values:
    result = _attacked(problem, seed, budget, inputs, **options)
    return peers.queries_spent(result.success, result.queries, budget)


def on_labels(problem: str, seed: int, budget: int, **options: Any) -> Values:
    options |= {"eps": None, "feedback": "labels"}
    result = _attacked(problem, seed, budget, peers.INPUTS_ON_LABELS, **options)
    return {"loss": float(np.median(result.distance))}


def problems(networks: list[str]) -> list[str]:
    return [" ".join(each) for each in product(networks, peers.ORDERS)]


_OURS, _SQUARE = "`attack`", "Square"
SCORES = Suite(
    name="attack-scores",
    problems=problems(REPORTED),
    development=problems(DEVELOPMENT),
    entrants={_OURS: Entrant(on_scores), _SQUARE: Entrant(peers.square, peer=("torchattacks",))},
    seeds=[100],
    budget=1000,
    smoke=("digits-mlp linf", 20),
    sources=("dfo_tune_attack",),
    libraries=("torch",),
)
LABELS = replace(
    SCORES,
    name="attack-labels",
    entrants={
        _OURS: Entrant(on_labels),
        "Foolbox's HopSkipJump": Entrant(peers.foolbox, peer=("foolbox",)),
        "ART's HopSkipJump": Entrant(peers.art, peer=("adversarial-robustness-toolbox",)),
    },
)


def _queries_to_match(records: pd.DataFrame) -> pd.Series:
    """Give our queries over Square's, to fool as many inputs as it does in all."""

    def ratio(spent: pd.Series) -> float:
        ours, theirs = spent[_OURS], spent[_SQUARE]
        return ours[len(theirs) - 1] / theirs[-1] if len(ours) >= len(theirs) else np.inf

    return by_entrant(records, "queries").apply(ratio, axis=1)


def _label_ratios(records: pd.DataFrame) -> pd.Series:
    distances = by_entrant(records)
    return distances.pop(_OURS) / distances.min(axis=1)


def table(scores: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    fooled, means = by_entrant(scores, "fooled"), by_entrant(scores)
    columns = {
        "Fooled": 100 * fooled[_OURS],
        "Fooled by Square": 100 * fooled[_SQUARE],
        "Queries to match Square": 100 * _queries_to_match(scores),
        "Mean queries": 100 * means[_OURS] / means[_SQUARE],
        "Distance on labels": 100 * _label_ratios(labels),
    }
    by_case = pd.DataFrame(columns).round().groupby("problem", sort=False)
    return by_case.agg(lambda own: with_error(own, "%")).rename_axis("Network and norm")


def scores_headline(records: pd.DataFrame) -> str:
    ratios = _queries_to_match(records)
    return f"Matches its success rate with {ratios.min():.0%} to {ratios.max():.0%} of the queries"


def labels_headline(records: pd.DataFrame) -> str:
    ratios = _label_ratios(records)
    return f"Finds changes that are {ratios.min():.0%} to {ratios.max():.0%} as large"
