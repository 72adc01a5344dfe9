"""What users can say of their objective's form, as `structure`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from dfo_tune.checks import check_between, check_choice, check_function
from dfo_tune.problem.structure.outer import ROBUST


@dataclass(frozen=True)
class Residuals:
    """The function returns a vector of residuals, which should all be near zero.

    `least_squares` is short for this, and describes `loss` and `f_scale`.
    """

    loss: str = "squares"
    f_scale: float = 1.0

    def __post_init__(self) -> None:
        check_choice("loss", self.loss, ["squares", "linear", "absolute", "max", *ROBUST])
        check_between("f_scale", self.f_scale)


@dataclass(frozen=True)
class Composite:
    """The function returns a smooth vector, and the objective is a cheap function of that.

    Parameters
    ----------
    outer : callable
        Takes any vector of that length and returns a number. It may have kinks, and is called
        freely. `max` and `numpy.max` are recognized, and solved more exactly.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> errors = lambda x: [(x[0] - 1) ** 2, (x[0] + 3) ** 2]
    >>> minimize(errors, [5], structure=Composite(max)).x.round(6)
    array([-1.])
    """

    outer: Callable[[Any], Any]

    def __post_init__(self) -> None:
        check_function("outer", self.outer)


@dataclass(frozen=True, eq=False)
class Elements:
    """The function returns the terms of a sum, each of which depends on a few variables.

    Parameters
    ----------
    variables : sequence of sequences of int
        For each term, the indices in `x` of its variables.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> terms = lambda x: [(x[0] - 1) ** 2, (x[1] - x[0]) ** 2, (x[2] + x[1]) ** 2]
    >>> minimize(terms, [0, 0, 0], structure=Elements([[0], [0, 1], [1, 2]])).x.round(4)
    array([ 1.,  1., -1.])
    """

    variables: Iterable[Iterable[int]]


@dataclass(frozen=True, eq=False)
class SparseHessian:
    """The function returns a number, and few pairs of its variables interact.

    Parameters
    ----------
    pattern : array-like or sparse matrix of shape (n, n)
        Not zero where the Hessian may not be. One triangle will do, and the diagonal is implied.
    """

    pattern: Any


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The function is called as `fun(x, u)`, and the objective is its greatest value over `u`.

    Parameters
    ----------
    uncertainty : sequence of (low, high), Bounds, Ball, ProbabilitySimplex or dict
        The bounded set of `u`, as `minimize` takes `bounds` or `space`.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> miss = lambda x, u: (x[0] - u[0]) ** 2
    >>> result = minimize(miss, [5], structure=WorstCase([(0, 3)]), seed=0)
    >>> result.x.round(4), round(result.fun, 4)
    (array([1.5]), 2.25)
    """

    uncertainty: Any


@dataclass(frozen=True, eq=False)
class InnerProblem:
    """The function is called as `fun(x, z)`, where `z` minimizes another function of both.

    Parameters
    ----------
    fun : callable
        The inner function, also called as `fun(x, z)`. Its calls count towards the budget.
    z0, bounds
        The start and the bounds of `z`, as `minimize` takes them for `x`.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> follower = InnerProblem(lambda x, z: (z[0] - 2 * x[0]) ** 2, [0])
    >>> result = minimize(lambda x, z: (z[0] - 6) ** 2, [0], structure=follower, seed=0)
    >>> result.x.round(3), result.inner.round(3)
    (array([3.]), array([6.]))
    """

    fun: Callable[[Any, Any], Any]
    z0: Any = None
    bounds: Any = None

    def __post_init__(self) -> None:
        check_function("An inner problem's fun", self.fun)
        if self.z0 is None and self.bounds is None:
            raise ValueError("An inner problem has nothing to search. Give z0 or bounds.")


AnyStructure = Residuals | Composite | Elements | SparseHessian | WorstCase | InnerProblem
