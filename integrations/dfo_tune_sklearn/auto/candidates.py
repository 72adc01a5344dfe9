"""From a search's fits to its candidates."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfo_tune.engine.history import Record
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.auto.planning import FAMILY
from dfo_tune_sklearn.boosting.curves import best_stage
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.predictions import loss_of

_MOST_PER_FAMILY = 6  # Only its best compete for the ensemble. More would be chosen by luck.


@dataclass
class ScoredModel:
    """A family's settings, with its fits in the order of the splits."""

    family: str
    params: dict[str, Any]
    records: list[Record]
    score: float
    seconds: float  # Of one fit with the chosen rounds.
    number: int  # Its place in the order of the search.

    @property
    def key(self) -> bytes:
        return self.records[0].point.tobytes()

    @property
    def samples(self) -> list[int]:
        return [record.sample for record in self.records]

    def row(self, score: float, weight: float) -> dict[str, Any]:
        """Give its line of the leaderboard, as plain data."""
        return {
            "model": self.family,
            "score": score,
            "weight": weight,
            "n_splits_scored": len(self.records),
            "fit_time": self.seconds,
            "params": {name: each for name, each in self.params.items() if name != FAMILY},
            "number": self.number,
        }


def collect(records: list[Record], space: ParameterSpace) -> list[ScoredModel]:
    """Give the candidates: those with the most splits first, and among them the best."""
    fits = defaultdict(list)
    for record in records:
        fits[record.point.tobytes()].append(record)
    candidates = [
        _summarize(sorted(own, key=lambda record: record.sample), space, number)
        for number, own in enumerate(fits.values())
    ]
    return sorted(candidates, key=lambda c: (math.isnan(c.score), -len(c.records), -c.score))


def _summarize(records: list[Record], space: ParameterSpace, number: int) -> ScoredModel:
    params = space.decode(records[0].point)
    sound = all(math.isfinite(each.outcome.value) for each in records)
    outputs = [record.outcome.outputs or {} for record in records]
    scores = [each["test"] for each in outputs] if sound else [math.nan]
    seconds = [record.outcome.seconds for record in records]
    if found := find_stages(params):
        (name, stages), stage = found, -1
        if sound:
            curves = [each["curve"] for each in outputs]
            stage = best_stage(curves, loss_of)
            scores, seconds = (
                [curve[key][stage] for curve in curves] for key in ("test", "seconds")
            )
        params[name] = stages.rounds[stage]
    score, mean_seconds = float(np.mean(scores)), float(np.mean(seconds))
    return ScoredModel(params[FAMILY], params, records, score, mean_seconds, number)


class ModelStore:
    """Keeps the fitted models of each family's best candidates on the first split."""

    def __init__(self, space: ParameterSpace, several: bool) -> None:
        self._space, self._size = space, _MOST_PER_FAMILY // 2 if several else 1
        self._best: dict[int, list[tuple[float, bytes, Any]]] = defaultdict(list)

    def __call__(self, record: Record, model: Any) -> None:
        best = self._best[int(self._space.alternative(record.point))]
        best.append((record.outcome.loss, record.point.tobytes(), model))
        best.sort(key=lambda entry: entry[0])
        del best[self._size :]

    def models(self) -> dict[bytes, Any]:
        return {key: model for best in self._best.values() for _, key, model in best}


def contenders(candidates: list[ScoredModel]) -> list[ScoredModel]:
    """Give each family's best among those that succeeded on the same splits as the first."""
    ranks: Counter[str] = Counter()
    chosen = []
    for candidate in candidates:
        if math.isfinite(candidate.score) and candidate.samples == candidates[0].samples:
            ranks[candidate.family] += 1
            chosen += [candidate] * (ranks[candidate.family] <= _MOST_PER_FAMILY)
    return chosen
