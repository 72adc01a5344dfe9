"""Mirror descent on gradient estimates (survey section 4.2.2, algorithm 7).

Duchi, Jordan, Wainwright and Wibisono (2015); Shamir (2017); Gasnikov and others (2017).
"""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.checks import check_choice, check_count
from dfo_tune.methods.approximation.estimators import (
    GradientEstimator,
    OnePointEstimator,
    TwoPointEstimator,
)
from dfo_tune.methods.approximation.geometries import GEOMETRIES, Entropy, Euclidean, Geometry
from dfo_tune.methods.approximation.walk import Approximation, ScheduledApproximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Steps
from dfo_tune.numerics.gradients.estimates import DIRECTIONS


@dataclass(kw_only=True)
class Mirrored(Approximation):
    """The options that choose an estimator and a geometry."""

    points: int = 2
    directions: str = "rademacher"
    geometry: str = "auto"

    def check(self) -> None:
        super().check()
        if check_count("points", self.points) % 2 and self.points > 1:
            raise ValueError(f"points must be 1 or an even number, got {self.points}.")
        check_choice("directions", self.directions, DIRECTIONS)
        check_choice("geometry", self.geometry, ["auto", *GEOMETRIES])

    def objection(self, problem: Problem) -> str | None:
        if needed := GEOMETRIES.get(self.geometry, Euclidean).objection(problem):
            return f"with geometry={self.geometry!r} needs {needed}"
        return super().objection(problem)

    def estimator(self, problem: Problem, rng: Generator) -> GradientEstimator:
        if self.points == 1:
            return OnePointEstimator(problem, rng, self.width, self.directions)
        return TwoPointEstimator(problem, rng, self.width, self.directions, int(self.points) // 2)

    def mirror(self, problem: Problem) -> Geometry:
        usual = Euclidean if Entropy.objection(problem) else Entropy
        return GEOMETRIES.get(self.geometry, usual)(problem)


@dataclass(kw_only=True)
class MirrorDescent(Mirrored, ScheduledApproximation):
    """Step against a gradient estimate, in a geometry that suits the feasible set.

    Its estimator, step rule and geometry combine freely. The answer is a mean of recent iterates.

    Unlike the papers, it finds its own steps and widths and weighs late iterates most. A
    `schedule` with a `gain` gives their steps.

    Parameters
    ----------
    points : int, default=2
        The evaluations in a step, which share a sample: one, or any even number.
    directions : {"rademacher", "gaussian", "sphere", "coordinate"}
        How the directions of the differences are drawn.
    geometry : {"auto", "euclidean", "entropy", "p-norm"}
        "auto" is entropy on a `ProbabilitySimplex`, and otherwise Euclidean. "p-norm" suits an
        answer that differs from the start, or a 1-norm `Ball`'s centre, in few of many variables.
    step : float, default=0.2
        The length of the first steps, as a share of the variables' scale.
    width : float, default=0.15
        How far each variable is first perturbed, in the same units.
    schedule : {"adaptive", "constant", "root", "harmonic"}
        The default needs no constant. With the others, step k is the estimate times `gain`,
        `gain / sqrt(k)` or `gain / k`, in variables that are divided by their scales.
    gain : float, optional
        Theory suggests the distance to go over the estimates' size for "root", and one over the
        least curvature for "harmonic". Without it, "constant" measures the curvature.

    References
    ----------
    Duchi, Jordan, Wainwright and Wibisono (2015), "Optimal rates for zero-order convex
    optimization: the power of two function evaluations". Survey section 4.2.2. Also known as
    zeroth-order mirror descent with two-point feedback.

    Examples
    --------
    >>> from dfo_tune import ProbabilitySimplex, minimize
    >>> weights = minimize(
    ...     lambda w: abs(w - [0.7, 0.3, 0]).sum(),
    ...     space=ProbabilitySimplex(3),
    ...     method=MirrorDescent(),
    ...     seed=0,
    ... ).x
    >>> weights.round(1)
    array([0.7, 0.3, 0. ])
    """

    info = MethodInfo("mirror-descent", "convex", noise=True)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        estimator = self.estimator(problem, rng)
        return Walk(estimator, self.rule(estimator), self.mirror(problem), self.step).run()
