"""Objectives that yield a loss at each checkpoint of a training, and may be closed early."""

import inspect
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Self

import numpy as np

from dfo_tune.checks import read_number
from dfo_tune.methods.base import Outcome
from dfo_tune.methods.base.evaluations import StoppingRule
from dfo_tune.numerics.gaussian_process.learning_curves import Curve
from dfo_tune.types import Array

_LEAST_SHARE = 0.05  # Of a training. Or trainings that fail at once might never use up a budget.


class ReportError(TypeError):
    """A training does not yield losses, which is a mistake and no failed evaluation."""


class UndeclaredTrainingError(TypeError):
    """An objective that was taken for a plain function has returned a generator."""


def is_training(fun: Callable[..., Any]) -> bool:
    """Say whether a function is seen to be a generator without calling it."""
    return any(inspect.isgeneratorfunction(inspect.unwrap(f)) for f in (fun, type(fun).__call__))


def needs_seed(fun: Callable[..., Any]) -> bool:
    """Say whether a function's second argument is required, or is called `seed`."""
    rest = list(inspect.signature(fun).parameters.values())[1:2]
    positional = (each for each in rest if each.kind <= each.POSITIONAL_OR_KEYWORD)
    return any(each.name == "seed" or each.default is each.empty for each in positional)


class Reports:
    """The losses of one training, which a rule may stop."""

    def __init__(self, rule: StoppingRule | None) -> None:
        self._rule, self._stopped = rule, False
        self._losses: list[float] = []
        self._result: float | None = None

    def follow(self, training: Iterable[Any]) -> Self:
        """Take a generator's losses until it ends or is stopped, or else all those of a list."""
        with closing(self._until_return(training)) as values:
            for value in values:
                if (loss := read_number(value)) is None:
                    raise ReportError(f"A training must yield single numbers, got {value!r:.80}.")
                self._losses.append(loss)
                self._stopped = self._rule is not None and self._rule.stops(self._losses)
                if self._stopped and isinstance(training, Iterator):
                    break
        return self

    def _until_return(self, training: Any) -> Generator[Any, None, None]:
        self._result = read_number((yield from training))
        if self._result is None and not self._losses:
            raise ReportError("The training ended without a loss. Yield one at each checkpoint.")

    def outcome(self, seconds: float, error: str | None = None) -> Outcome:
        """Give the result, which is the last loss unless the generator returned a number."""
        losses = self._losses
        value = math.nan if error else losses[-1] if self._result is None else self._result
        cut_short, share = self._stopped or not math.isfinite(value), None
        if self._rule and cut_short:  # An error has begun one more checkpoint than it reported.
            share = (len(losses) + (error is not None)) / self._rule.length
            share = min(max(share, _LEAST_SHARE), 1.0)
        curve = Curve.of(losses, complete=not cut_short)
        return Outcome(value, seconds, error, learning_curve=curve, share=share)


class FirstLoss(StoppingRule):
    """Stops a training at its first finite loss, which is enough to check a checkpoint's record."""

    length = 1.0

    def stops(self, losses: Sequence[float]) -> bool:
        return math.isfinite(losses[-1])


def first_loss(outcome: Outcome) -> Array | None:
    if outcome.loss == math.inf:
        return None
    return outcome.learning_curve.losses[:1] if outcome.learning_curve else np.ravel(outcome.value)
