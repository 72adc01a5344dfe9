"""The steps of a method that is written as a generator.

It yields a `Request` and is sent the losses, or yields a `Recommendation`. Parts such as line
searches are generators too, and compose with `yield from`.
"""

from collections.abc import Generator, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from dfo_tune.methods.base.protocol import Minima, ParetoSet, Recommendation
from dfo_tune.types import Array


class Request(NamedTuple):
    """Evaluations that can all run at once: every point on every sample.

    With `enough`, the reply ends at the first point whose mean loss is below that. With `vectors`,
    each point has one sample of its own, and the reply is `Measured`. The `level` is the fidelity.
    """

    points: Iterable[Array]
    samples: Iterable[int] | None
    enough: float | None = None
    vectors: bool = False
    level: int = 0


class Measured(NamedTuple):
    """Some points' losses, and the vectors behind them. A failure has none."""

    losses: Array
    vectors: list[Array | None]


_Result = TypeVar("_Result")
Message: TypeAlias = Request | Recommendation | Minima | ParetoSet
Steps: TypeAlias = Generator[Message, Any, _Result]


def evaluate(points: Iterable[Array], enough: float | None = None, level: int = 0) -> Steps[Array]:
    """Give each point's loss as a deterministic method sees it; a failure's is infinite.

    That is the mean over a finite set of samples, and otherwise the loss on one fixed sample.

    With `enough`, the losses end at the first that is below it. Points are then drawn only as
    workers ask for them, so one worker wastes none, and any number give the same reply.
    """
    losses: Array = yield Request(points, None, enough, level=level)
    return losses[:, 0] if losses.shape[1] == 1 else losses.mean(axis=1)


def sample(points: Array | Sequence[Array], samples: Iterable[int]) -> Steps[Array]:
    """Give a matrix of losses, with a row for each point and a column for each sample.

    Sample numbers wrap around a finite set. A repeated evaluation costs nothing.
    """
    losses: Array = yield Request(points, samples)
    return losses


def measure(points: Iterable[Array], samples: Iterable[int] | None = None) -> Steps[Measured]:
    """Evaluate an objective that gives a vector: each point on its own sample, or all on one."""
    measured: Measured = yield Request(points, samples, vectors=True)
    return measured
