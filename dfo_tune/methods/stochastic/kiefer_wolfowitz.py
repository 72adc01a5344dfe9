"""The method of Kiefer and Wolfowitz (1952) and Blum (1954), in survey section 6.1."""

from dataclasses import dataclass

from numpy.random import Generator

from dfo_tune.methods.approximation.estimators import AxisEstimator
from dfo_tune.methods.approximation.geometries import Euclidean
from dfo_tune.methods.approximation.walk import ScheduledApproximation, Walk
from dfo_tune.methods.base import MethodInfo, Problem, Steps


@dataclass(kw_only=True)
class KieferWolfowitz(ScheduledApproximation):
    """Step against central differences along every axis, with gains that fall.

    The error falls as k ** (-1 / 3), or as k ** (-1 / 2) where a seed cancels the noise.

    Unlike Kiefer and Wolfowitz, it finds its own gains and widths and averages its iterates.
    `schedule="harmonic"` with a `gain` gives their steps.

    Parameters
    ----------
    step, width, schedule, gain
        As for `MirrorDescent`.

    References
    ----------
    Kiefer and Wolfowitz (1952), "Stochastic estimation of the maximum of a regression function".
    Survey section 6.1. Also known as finite-difference stochastic approximation (FDSA).
    """

    info = MethodInfo("kiefer-wolfowitz", "stochastic", noise=True, max_variables=2000)

    def descend(self, problem: Problem, rng: Generator) -> Steps[str]:
        estimator = AxisEstimator(problem, rng, self.width)
        return Walk(estimator, self.rule(estimator), Euclidean(problem), self.step).run()
