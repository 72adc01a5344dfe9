"""One evaluation of a search: a candidate, fitted and scored on one split."""

import math
import time
import traceback
import warnings
from dataclasses import dataclass, field
from typing import Any

from sklearn import clone, config_context, get_config

from dfo_tune.checks import unknown_name
from dfo_tune.methods.ledger import Outcome
from dfo_tune.types import Indices
from dfo_tune_sklearn.limits import TIMES, sign
from dfo_tune_sklearn.private import MultimetricScorer, fit_and_score

Split = tuple[Indices, Indices]
Scores = float | dict[str, float]


@dataclass(frozen=True)
class Fitter:
    """What all the fits of a search share. It travels to the workers."""

    estimator: Any
    X: Any
    y: Any
    scorer: Any
    metric: str | None  # The score to optimize among several; None for the first.
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    train_scores: bool
    raising: bool
    verbose: int
    n_splits: int
    limited: tuple[str, ...] = ()  # The scores and times that are constraints.
    objectives: tuple[str, ...] = ()  # Those that make a front, in place of `metric`.
    # A worker starts with neither the caller's configuration nor its warning filters.
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[Any] = field(default_factory=lambda: list(warnings.filters))

    def in_worker(self, params: dict[str, Any], number: int, split: Split) -> Outcome:
        with config_context(**self.config), warnings.catch_warnings():
            warnings.filters = list(self.filters)
            return self(params, number, split)

    def __call__(self, params: dict[str, Any], number: int, split: Split) -> Outcome:
        """Give the negated score. A failure is NaN whatever `error_score` is, so none can win."""
        start = time.perf_counter()
        try:
            result = self._fit_and_score(params, number, split)
        except Exception:
            if self.raising:
                raise
            result = {"fit_error": traceback.format_exc()}
        if result["fit_error"] is not None:
            return Outcome(math.nan, time.perf_counter() - start, result["fit_error"])
        test = _plain(result["test_scores"])
        outputs = {"test": test, "score_time": result["score_time"]}
        if self.train_scores:
            outputs["train"] = _plain(result["train_scores"])
        scores = test if isinstance(test, dict) else {"score": test}
        losses = [-scores.get(self.metric or "", next(iter(scores.values())))]
        if self.limited or self.objectives:
            self.check_names(list(scores))  # A callable shows its names only by running.
            measured = scores | {name: float(result[name]) for name in TIMES}
            losses = [sign(name) * measured[name] for name in self.objectives] or losses
            outputs |= {"objectives": losses, "constraints": [measured[n] for n in self.limited]}
        loss = losses[0] if all(map(math.isfinite, losses[1:])) else math.nan
        return Outcome(loss, result["fit_time"], outputs=outputs)

    def check_names(self, scorers: list[str]) -> None:
        """Refuse a limit or an objective that is neither one of some scorers nor a time."""
        for kind, names in [("limit", self.limited), ("objective", self.objectives)]:
            for name in set(names).difference(known := [*scorers, *TIMES]):
                raise ValueError(f"{unknown_name(kind, name, known)} List each score in scoring.")

    def _fit_and_score(self, params: dict[str, Any], number: int, split: Split) -> dict[str, Any]:
        # One of several scorers may fail without failing the candidate.
        lenient = isinstance(self.scorer, MultimetricScorer) and not self.raising
        return fit_and_score(
            clone(self.estimator),
            self.X,
            self.y,
            scorer=self.scorer,
            train=split[0],
            test=split[1],
            verbose=self.verbose,
            parameters=params,
            fit_params=self.fit_params,
            score_params=self.score_params,
            return_train_score=self.train_scores,
            return_times=True,
            split_progress=(number, self.n_splits),
            error_score=math.nan if lenient else "raise",
        )


def _plain(scores: Any) -> Scores:
    if isinstance(scores, dict):
        return {str(name): float(score) for name, score in scores.items()}
    return float(scores)
