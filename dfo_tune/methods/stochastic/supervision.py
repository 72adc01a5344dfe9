"""Noticing that a search has lost ground, by paired comparisons on common random numbers.

One seed's minimum may lie far from the mean's, and kinks or poles can lead a regression astray.
"""

from itertools import count, islice
from typing import NamedTuple, TypeVar

import numpy as np

from dfo_tune.methods.base import Problem, Recommendation, Steps, sample
from dfo_tune.methods.base.nesting import InnerRun
from dfo_tune.methods.base.steps import Request
from dfo_tune.methods.parts.sampling import summarize
from dfo_tune.types import Array

_FIRST, _FEWEST = 10, 60  # Evaluations before the first comparison: times n + 1, and at least.
_GROWTH = 1.6  # Of the evaluations, from one comparison to the next.
_PAIRS, _SURE = 6, 3.0  # Samples in one, and the standard errors of a mean that make a sure loss.
_SETBACK = 0.1  # Of all the gain so far. A smaller loss is the price of exploring.
_OWN_SAMPLES = 2**29  # The first of those that the search does not use.


_Result = TypeVar("_Result")


class Setback(NamedTuple):
    """The best answer of a search that has since got clearly worse."""

    x: Array


def until_setback(
    steps: Steps[_Result], problem: Problem, start: Array
) -> Steps[_Result | Setback]:
    """Run a search to its end, or to a setback."""
    held = answer = start
    spent, due, gain = 0, max(_FIRST * (problem.n + 1), _FEWEST), 0.0
    samples, inner = count(_OWN_SAMPLES), InnerRun(steps)
    for message in inner:
        inner.reply = reply = yield message
        spent += np.size(reply) if isinstance(message, Request) else 0
        answer = message.point if isinstance(message, Recommendation) else answer
        if spent >= due and (answer != held).any():
            losses = yield from sample([held, answer], list(islice(samples, _PAIRS)))
            (old, new), error, *_ = summarize(losses, None)
            if new - old > max(_SURE * error, _SETBACK * gain):
                yield Recommendation(held)
                return Setback(held)
            held, gain = (answer, gain + old - new) if new < old else (held, gain)
            due = int(_GROWTH * spent)
    return inner.result
