"""The polynomial and radial models that a trust region can use (survey sections 2.2.2, 2.2.3)."""

import math

import numpy as np

from dfo_tune.numerics.subproblems.quadratic import EXACT_VARIABLES, Quadratic
from dfo_tune.numerics.surrogates.interpolation import (
    CubicKernel,
    InterpolationKernel,
    QuadraticKernel,
)
from dfo_tune.numerics.surrogates.local_model import LocalModel, Step

FULL_VARIABLES = 50  # The most for a full quadratic, whose system has n^4 / 4 entries.

_POINTS = 6  # For each variable. More bring no fewer evaluations, and cost their square in time.
_STALE = 10.0  # A Hessian this many times larger than the points need is a relic of other places.
_SLACK = 1e-4  # Small enough that a regression on enough points is plain weighted least squares.
_RADIAL_TRIALS = 4  # Of a step on a radial model. Later ones seldom move it.


def _coefficients(n: int) -> int:
    return (n + 1) * (n + 2) // 2


class LeastNormModel(LocalModel):
    """The interpolating quadratic whose Hessian has the least Frobenius norm."""

    @staticmethod
    def first_points(n: int) -> int:
        return n + 1

    def most_points(self, n: int) -> int:
        return min(_POINTS * n + 1, _coefficients(n)) if n <= EXACT_VARIABLES else 2 * n + 1

    def _kernel(self, radius: float) -> InterpolationKernel:
        return QuadraticKernel()

    def _refit(self) -> None:
        self.quadratic = self._fresh_fit()

    def _fresh_fit(self) -> Quadratic:
        return self._system.expand(self._system.fit(self.losses - self.loss), self._centre)


class LeastChangeModel(LeastNormModel):
    """The interpolating quadratic whose Hessian is nearest the last one (Powell 2004)."""

    def _refit(self) -> None:
        g, H = self.quadratic
        offsets, rises = self._system.points - self._centre, self.losses - self.loss
        misfit = rises - self.quadratic.values(offsets)
        slope, bend = self._system.expand(self._system.fit(misfit), self._centre)
        self.quadratic = Quadratic(g + slope, H + bend)
        # Each fit corrects the last one's rounding, unless the inverse is so poor as to feed it.
        spread = rises.max() or math.inf
        if np.abs(misfit).max() > spread < np.abs(rises - self.quadratic.values(offsets)).max():
            raise np.linalg.LinAlgError("The model no longer fits its points.")

    def _reshape(self) -> None:
        fresh = self._fresh_fit()
        if np.linalg.norm(self.quadratic.hessian) > _STALE * np.linalg.norm(fresh.hessian):
            self.quadratic = fresh
        super()._reshape()


class LinearModel(LeastNormModel):
    """The plane through n + 1 points, whose slope is their simplex gradient."""

    def most_points(self, n: int) -> int:
        return n + 1

    def _refit(self) -> None:
        self.quadratic = Quadratic(self._fresh_fit().gradient, self.quadratic.hessian)


class FullQuadraticModel(LeastNormModel):
    """The only quadratic through as many points as it has coefficients."""

    first_points = staticmethod(_coefficients)

    def most_points(self, n: int) -> int:
        return _coefficients(n)


class RegressionModel(LeastNormModel):
    """The quadratic that fits more points than it has coefficients, the near ones most closely."""

    def most_points(self, n: int) -> int:
        return _coefficients(n) + 2 * n

    def _kernel(self, radius: float) -> InterpolationKernel:
        return QuadraticKernel(_SLACK, radius)


class RadialModel(LeastNormModel):
    """Cubic radial basis functions with a linear tail, through any number of points."""

    def most_points(self, n: int) -> int:
        return (_POINTS if n <= EXACT_VARIABLES else 2) * n + 1

    def step(self, radius: float) -> Step:
        """Minimize the model's Taylor quadratics in turn, within a smaller ball if one misleads."""
        system, centre = self._system, self._centre
        coefficients = system.fit(self.losses - self.loss)
        best, least, quadratic = np.zeros(self.n), 0.0, self.quadratic
        for _ in range(_RADIAL_TRIALS):
            s = self._reach(radius).minimize(quadratic)
            if (value := float(system.values(coefficients, centre + s))) < least:
                g, H = system.expand(coefficients, centre + s)
                best, least, quadratic = s, value, Quadratic(g - H.dot(s), H)
            elif least or not (radius := math.sqrt(s.dot(s)) / 2):
                break
        return Step(self._place(best), -least, math.sqrt(best.dot(best)))

    def _kernel(self, radius: float) -> InterpolationKernel:
        return CubicKernel()
