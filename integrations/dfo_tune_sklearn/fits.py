"""One evaluation of a search: a candidate, fitted and scored on one split."""

import math
import time
import traceback
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import clone

from dfo_tune.checks import unknown_name
from dfo_tune.methods.base import Outcome
from dfo_tune.signals import interruptible
from dfo_tune.types import Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.curves import (
    Allowance,
    Curve,
    CurveMonitor,
    StageScorer,
    curve_loss,
)
from dfo_tune_sklearn.boosting.early_stopping import fit_validated, stops_early
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.isolation import CallerState, unshared
from dfo_tune_sklearn.limits import TIMES, sign
from dfo_tune_sklearn.pipelines import apply_prefix, fit_prefix, last_step
from dfo_tune_sklearn.predictions import (
    Predictions,
    PredictionScorer,
    Scores,
    is_one_target,
    loss_of,
    plain_scores,
    score_list,
    score_stage,
)
from dfo_tune_sklearn.prefix_cache import PrefixCache, fingerprints
from dfo_tune_sklearn.resources import Subsets, widening
from dfo_tune_sklearn.splits import Split
from dfo_tune_sklearn.unscored import with_stand_in
from dfo_tune_sklearn.verbose import print_fit

COMPARED = slice(100)  # Rows, whose probabilities show a wrong link or order of classes.
ROUNDING = 1e-6  # Stages sum the model's own trees in another order, perhaps in single precision.


class FitRequest(NamedTuple):
    """A candidate and a split, with what the search knows that bears on their fit.

    Attributes
    ----------
    fingerprints : mapping
        For each of `params`, what tells its value from others.
    curves : sequence
        A booster's validation curves on the candidate's other splits.
    larger : sequence of splits
        If `split` was thinned, the same with ever more rows, and last with all.
    stand_in : FitRequest or None
        The same candidate on another split, if it may be that none can be scored on this one.
    attempt : int
        How often `split` has been widened.
    """

    params: dict[str, Any]
    number: int
    split: Split
    level: int
    fingerprints: Mapping[str, Hashable]
    curves: Sequence[Curve]
    allowance: Allowance
    larger: Sequence[Split] = ()
    stand_in: "FitRequest | None" = None
    attempt: int = 0

    @classmethod
    def on(cls, subsets: Subsets, params: dict[str, Any], number: int, level: int) -> Self:
        """Ask for a fit on a split at some level, with no limit on its time."""
        params = params | subsets.resource.params(level)
        split, larger = subsets(number, level), subsets.larger(number, level)
        return cls(params, number, split, level, fingerprints(params), [], Allowance(), larger)


class Rows(NamedTuple):
    """One side of a split, with its share of the arguments for `fit` and for the scorer."""

    X: Any
    y: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]


@dataclass(frozen=True)
class Fitter:
    """What all the fits of a search share. It travels to the workers."""

    estimator: Any
    X: Any
    y: Any
    scorer: Any
    n_splits: int
    metric: str | None = None  # The score to optimize among several; None for the first.
    fit_params: dict[str, Any] = field(default_factory=dict)
    score_params: dict[str, Any] = field(default_factory=dict)
    train_scores: bool = False
    raising: bool = False
    verbose: int = 0
    limited: tuple[str, ...] = ()  # The scores and times that are constraints.
    objectives: tuple[str, ...] = ()  # Those that make a front, in place of `metric`.
    cache: PrefixCache = field(default_factory=PrefixCache)
    caller: CallerState = field(default_factory=CallerState)

    @property
    def can_score_stages(self) -> bool:
        """Whether the scores follow from a booster's predictions for one target."""
        plain = self.score_params.keys() <= {"sample_weight"}
        return is_one_target(self.y) and plain and private.reads_predictions(self.scorer)

    def in_worker(self, request: FitRequest) -> Outcome:
        with self.caller.restored():
            return self._unshared()(request)

    def __call__(self, request: FitRequest) -> Outcome:
        """Give the negated score. A failure is NaN whatever `error_score` is, so none can win."""
        start = time.perf_counter()
        outcome = self._on_enough_rows(request)
        if outcome.loss == math.inf and request.stand_in is not None:
            outcome = with_stand_in(outcome, self._on_enough_rows(request.stand_in))
        outcome = outcome._replace(seconds=time.perf_counter() - start)
        if self.verbose > 1:
            print_fit(request.params, request.number, self.n_splits, outcome, self.verbose)
        return outcome

    def _on_enough_rows(self, request: FitRequest) -> Outcome:
        """Fit on ever more rows, since a failure on thinned ones need not be the candidate's."""
        for attempt, split in enumerate(widening(self.X, request.split, request.larger)):
            widened = request._replace(split=split, attempt=attempt)
            if not request.larger or split is request.larger[-1]:
                break
            # No scorer warns of a failure here: it raises, and more rows are tried.
            strict = replace(self, scorer=private.strict_scorer(self.scorer), raising=True)
            if (outcome := strict._attempt(widened, raising=False)).loss < math.inf:
                return outcome
        return self._attempt(widened, self.raising)

    def _attempt(self, request: FitRequest, raising: bool) -> Outcome:
        try:
            outputs = self._evaluate(request)
        except Exception:
            if raising:
                raise
            return Outcome(math.nan, error=traceback.format_exc())
        test = outputs["test"]
        losses = [loss_of(test, self.metric)]
        if "curve" in outputs:
            stages = outputs["curve"]["test"]
            losses = [curve_loss(np.array([loss_of(each, self.metric) for each in stages]))]
        if self.limited or self.objectives:
            scores = test if isinstance(test, dict) else {"score": test}
            self.check_names(list(scores))  # A callable shows its names only by running.
            measured = scores | {name: outputs[name] for name in TIMES}
            losses = [sign(name) * measured[name] for name in self.objectives] or losses
            outputs |= {"objectives": losses, "constraints": [measured[n] for n in self.limited]}
        loss = losses[0] if all(map(math.isfinite, losses[1:])) else math.nan
        fields = {name: outputs.pop(name) for name in Outcome._fields if name in outputs}
        return Outcome(loss, outputs=outputs, **fields)

    def refit(self, params: Mapping[str, Any]) -> Any:
        """Give a candidate fitted on all the rows."""
        model = self._configured(params)
        self._fit(model, Rows(self.X, self.y, self.fit_params, {}))
        return model

    def refit_in_worker(self, params: Mapping[str, Any]) -> Any:
        with self.caller.restored():
            return self._unshared().refit(params)

    def check_names(self, scorers: list[str]) -> None:
        """Refuse a limit or an objective that is neither one of some scorers nor a time."""
        for kind, names in [("limit", self.limited), ("objective", self.objectives)]:
            for name in set(names).difference(known := [*scorers, *TIMES]):
                raise ValueError(f"{unknown_name(kind, name, known)} List each score in scoring.")

    def _unshared(self) -> Self:
        """Give a twin for one fit, whose callbacks and scorers no other thread is using."""
        parts = unshared((self.scorer, self.fit_params, self.score_params))
        return replace(self, scorer=parts[0], fit_params=parts[1], score_params=parts[2])

    def _configured(self, params: Mapping[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(dict(params), safe=False))

    def _candidate(self, request: FitRequest, rounds: int | None = None) -> Any:
        """Give the unfitted model. A staged one has some rounds, or else the most."""
        params = dict(request.params)
        if found := find_stages(params):
            params[found[0]] = rounds or found[1].rounds[-1]
        self._share_prefix(model := self._configured(params), request)
        return model

    def _share_prefix(self, model: Any, request: FitRequest) -> None:
        if "fit_time" not in self.limited + self.objectives:  # It must be a whole fit's.
            early = stops_early(model, self.fit_params)
            rows = request.number, request.level, request.attempt, early
            self.cache.attach(model, rows, request.fingerprints)

    def _evaluate(self, request: FitRequest) -> dict[str, Any]:
        """Give a fit's scores and times as plain data, and any of `Outcome`'s own fields."""
        model, start = self._candidate(request), time.perf_counter()
        train, test = self._sides(model, request)
        if not find_stages(request.params):
            return self._fit_and_score(model, train, test, start)
        outputs = self._staged(model, train, test, request, start)
        return outputs | {"fit_time": time.perf_counter() - start - outputs["score_time"]}

    def _sides(self, model: Any, request: FitRequest) -> tuple[Rows, Rows]:
        train, test = request.split
        return self._rows(model, train), self._rows(model, test, train)

    def _fit_and_score(self, model: Any, train: Rows, test: Rows, start: float) -> dict[str, Any]:
        self._fit(model, train)
        fitted = time.perf_counter()
        outputs = self._score(model, test) | {"score_time": time.perf_counter() - fitted}
        outputs["fit_time"] = fitted - start
        return outputs | ({"train": self._train_score(model, train)} if self.train_scores else {})

    def _train_score(self, model: Any, train: Rows) -> Scores:
        """Score the training rows. A failure there is only warned of, as the test score stands."""
        scores = private.score(
            model, train.X, train.y, self.scorer, train.score_params, self.raising
        )
        return plain_scores(scores)

    def _rows(self, model: Any, rows: Indices, columns: Indices | None = None) -> Rows:
        """Give some rows. A precomputed kernel's columns are those of the training rows."""
        rows, columns = (private.indices_for(self.X, each) for each in (rows, columns))
        fit, score = (
            private.check_method_params(self.X, params=params, indices=rows)
            for params in (self.fit_params, self.score_params)
        )
        X, y = private.take_rows(model, self.X, self.y, rows, columns)
        return Rows(X, y, fit, score)

    def _fit(self, model: Any, train: Rows) -> None:
        data = (train.X,) if train.y is None else (train.X, train.y)
        with interruptible(sigterm=False) as raise_if_interrupted:  # In refits and workers too.
            if not fit_validated(model, train.X, train.y, train.fit_params):
                model.fit(*data, **train.fit_params)
            raise_if_interrupted()

    def _score(self, model: Any, rows: Rows) -> dict[str, Any]:
        scores = private.score(model, rows.X, rows.y, self.scorer, rows.score_params)
        return {"test": plain_scores(scores)}

    def _staged(
        self, model: Any, train: Rows, test: Rows, request: FitRequest, started: float
    ) -> dict[str, Any]:
        """Score a booster's stages as it trains, or from a fit each if that proves untrue."""
        found, unfitted = find_stages(request.params), find_booster(last_step(model)[1])
        assert found is not None
        assert unfitted is not None
        scored, loss = [test, train][: 1 + self.train_scores], partial(loss_of, metric=self.metric)
        scorer = self._stage_scorer(scored, lambda: booster.classes(data.y))
        setup = found[1].rounds, request.curves, scorer, loss, request.allowance, started
        monitor = CurveMonitor(*setup, unfitted.break_point(train.fit_params))
        with suppress(Exception):  # If the cause is the candidate's, a plain fit will show it.
            for rounds in monitor.fits():
                model, first = self._candidate(request, rounds), monitor.remaining[0]
                booster = type(unfitted)(last_step(model)[1])
                data = fit_prefix(model, train.X, train.y, train.fit_params)
                watched = [apply_prefix(model, rows.X) for rows in scored]
                booster.fit_stages(data, watched, test.y, monitor)
                if not self._agrees(model, test, monitor.latest, monitor.curve()["test"][-1]):
                    break
                if monitor.best_rounds >= first:
                    winner = model
            else:
                return self._read_curve(winner, monitor)

        monitor = CurveMonitor(*setup)
        for rounds in monitor.fits(each_stage=True):
            outputs = self._fit_and_score(self._candidate(request, rounds), train, test, started)
            value = monitor.add([outputs[part] for part in ("test", "train") if part in outputs])
            if monitor.best_rounds == rounds:
                best = outputs
            monitor.goes_on([value])
        return best | {"curve": monitor.curve(), **monitor.timing()}

    def _stage_scorer(self, scored: list[Rows], classes: Callable[[], Any]) -> StageScorer:
        @cache  # The model knows its classes only once it has begun to train.
        def scorers() -> list[PredictionScorer]:
            return [PredictionScorer(self.scorer, r.y, classes(), r.score_params) for r in scored]

        return lambda predictions: score_stage(scorers(), predictions)

    def _agrees(self, model: Any, test: Rows, staged: Predictions, scores: Scores) -> bool:
        """Say whether the fitted model itself gives its last stage's predictions and scores."""
        close = partial(np.allclose, rtol=ROUNDING, atol=ROUNDING**2, equal_nan=True)
        if not close(score_list(self._score(model, test)["test"]), score_list(scores)):
            return False
        if staged.values.ndim == 1:
            return True
        own = model.predict_proba(private.index_rows(test.X, COMPARED))
        return close(own, staged.values[COMPARED])  # A score of labels can agree by chance.

    def _read_curve(self, model: Any, monitor: CurveMonitor) -> dict[str, Any]:
        curve = monitor.curve()
        best = curve["test"][curve["rounds"].index(monitor.best_rounds)]
        return {"test": best, "curve": curve, "score_time": monitor.score_time, **monitor.timing()}
