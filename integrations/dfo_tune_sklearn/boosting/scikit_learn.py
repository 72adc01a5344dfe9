"""scikit-learn's two boosters. Either may also stop by itself, on rows that it holds out."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.booster import Booster, Monitor, Values
from dfo_tune_sklearn.pipelines import StepInput
from dfo_tune_sklearn.predictions import Predictions


class _Stages:
    """Shows a monitor each stage that a growing model has reached."""

    def __init__(self, monitor: Monitor, predict: Callable[[int], list[Predictions]]) -> None:
        self._monitor, self._predict = monitor, predict
        self._waiting = list(reversed(monitor.remaining))

    def goes_on(self, rounds: int) -> bool:
        if self._waiting and rounds >= self._waiting[-1]:
            self._waiting.pop()
            if not self._monitor.goes_on(self._monitor.record(self._predict(rounds))):
                self._waiting.clear()
        return bool(self._waiting)

    def finish(self, rounds: int) -> None:
        """Give the later stages the final model, which is what a fit with their rounds gives."""
        final = self._predict(rounds) if self._waiting else []
        while self._waiting and self._monitor.goes_on(self._monitor.record(final)):
            self._waiting.pop()


class _Enough(Exception):
    """Ends a fit that has no other way to be ended."""


class HistogramBoosting(Booster):
    round_names = ("max_iter",)

    def can_stage(self, values: Values) -> bool:
        return all(isinstance(loss, str) for loss in values("loss"))

    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        model = self.model
        sums: list[Callable[[int], Any]] = []

        def predict(rounds: int) -> list[Predictions]:
            sums[:] = sums or [private.histogram_margins(model, X) for X in watched]
            return [_predictions(self, margins(rounds)) for margins in sums]

        def before_round(rounds: int) -> None:
            if not stages.goes_on(rounds):
                raise _Enough

        stages = _Stages(monitor, predict)
        private.before_each_round(model, before_round)
        try:
            with suppress(_Enough):
                model.fit(data.X, data.y, **data.params)
        finally:
            private.stop_watching(model)
        stages.finish(model.n_iter_)

    def keep_rounds(self, rounds: int) -> None:
        private.keep_histogram_rounds(self.model, rounds)


class GradientBoosting(Booster):
    def can_stage(self, values: Values) -> bool:
        return True

    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        model, done = self.model, 0
        staged = model.staged_decision_function if self.classifies else model.staged_predict
        streams = [staged(X) for X in watched]  # Each reads a tree only when it is advanced.
        margins: list[Any] = []

        def predict(rounds: int) -> list[Predictions]:
            nonlocal done
            for _ in range(done, rounds):
                margins[:] = [next(stream) for stream in streams]
            done = rounds
            return [_predictions(self, each) for each in margins]

        stages = _Stages(monitor, predict)
        model.fit(data.X, data.y, **data.params, monitor=lambda i, *_: not stages.goes_on(i + 1))
        stages.finish(model.n_estimators_)

    def keep_rounds(self, rounds: int) -> None:
        self.model.estimators_ = self.model.estimators_[:rounds]


def _predictions(booster: Booster, margins: Any) -> Predictions:
    values = private.from_margins(booster.model, margins)
    if not booster.classifies:
        return Predictions(values)
    return Predictions(values, margins.ravel() if margins.shape[1] == 1 else margins)
