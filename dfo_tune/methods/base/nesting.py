"""Running one method inside another.

The outer method iterates over an `InnerRun`, and decides what becomes of each message: it may
move the points, work out the losses, or stop early.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from dfo_tune.methods.base.protocol import Recommendation
from dfo_tune.methods.base.steps import Message, Request, Steps
from dfo_tune.types import Array

_Result = TypeVar("_Result")


class InnerRun(Iterator[Message], Generic[_Result]):
    """Gives the messages of some steps, one at a time.

    Attributes
    ----------
    reply : object
        Set it to the answer to a request, before taking the next message.
    result : object
        What the steps returned, once the messages have ended.
    """

    result: _Result

    def __init__(self, steps: Steps[_Result]) -> None:
        self._steps = steps
        self.reply: Any = None

    def __next__(self) -> Message:
        reply, self.reply = self.reply, None
        try:
            return self._steps.send(reply)
        except StopIteration as end:
            self.result = end.value
            raise


def map_points(lift: Callable[[Array], Array], steps: Steps[_Result]) -> Steps[_Result]:
    """Run steps whose points stand for others, as a subspace's coordinates or other units do."""
    inner = InnerRun(steps)
    for message in inner:
        if isinstance(message, Recommendation):
            yield message._replace(point=lift(message.point))
        elif isinstance(message, Request):
            inner.reply = yield message._replace(points=map(lift, message.points))
        else:
            yield message._replace(points=[lift(point) for point in message.points])
    return inner.result


def with_losses(steps: Steps[_Result], answer: Callable[[Array], Steps[Any]]) -> Steps[_Result]:
    """Run a deterministic method's steps on losses that other steps work out from the points.

    To a request for vectors, the answer must be `Measured`.
    """
    inner = InnerRun(steps)
    for request in inner:
        if not isinstance(request, Request):
            continue
        if request.vectors:
            inner.reply = yield from answer(np.array(list(request.points)))
            continue
        losses: list[float] = []
        for batch in batches_of(request):
            losses.extend((yield from answer(batch)))
            if request.enough is not None and losses[-1] < request.enough:
                break
        n_samples = 1 if request.samples is None else len(list(request.samples))
        inner.reply = np.outer(losses, np.ones(n_samples))
    return inner.result


def batches_of(request: Request) -> Iterable[Array]:
    """Give a request's points together, or singly if the first success ends it."""
    if request.enough is None:
        return [np.array(list(request.points))]
    return (np.array([point]) for point in request.points)
