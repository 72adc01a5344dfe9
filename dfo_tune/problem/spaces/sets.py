"""The convex sets that users can give as `space`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dfo_tune.checks import check_between, check_count, check_function
from dfo_tune.problem.spaces.box import read_vector


@dataclass(frozen=True, eq=False)
class Ball:
    """The arrays within a distance of a centre.

    Parameters
    ----------
    center : array-like
    radius : float, default=1
    norm : {2, 1}
        Euclidean distance, or the sum of absolute differences, which favours sparse answers.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> minimize(lambda x: 3 * x[0] + 4 * x[1], space=Ball([0, 0]), seed=0).x.round(2)
    array([-0.6, -0.8])
    """

    center: Any
    radius: float = 1.0
    norm: int = 2

    def __post_init__(self) -> None:
        read_vector(self.center, "A ball's center")
        check_between("radius", self.radius)
        if self.norm not in (1, 2):
            raise ValueError(f"norm must be 1 or 2, got {self.norm!r}. For a cube, give bounds.")


@dataclass(frozen=True)
class ProbabilitySimplex:
    """The arrays of `n` weights that are not negative and sum to one."""

    n: int

    def __post_init__(self) -> None:
        check_count("n", self.n, least=2)


@dataclass(frozen=True)
class ConvexSet:
    """The arrays in a closed convex set. The search needs an `x0`.

    Parameters
    ----------
    project : callable
        Takes any array of the size of `x0`, and returns the nearest one in the set.
    """

    project: Callable[[Any], Any]

    def __post_init__(self) -> None:
        check_function("project", self.project)
