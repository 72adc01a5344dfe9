"""The spectral residual method for as many equations as unknowns (survey section 5.1).

DF-SANE, of La Cruz, Martínez and Raydan (2006); within bounds, La Cruz (2014).
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Problem, Steps, measure
from dfo_tune.methods.parts.local import Descending, negligible
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.types import Array

_MEMORY, _SUFFICIENT, _BACKTRACK = 10, 1e-4, (0.1, 0.5)  # The paper's M, gamma and range of tau.
_LONGEST = 100.0  # Times the last step. A secant across a plateau would lead anywhere.


@dataclass(kw_only=True)
class DFSANE(Descending):
    """Solve a square system by steps along its residuals, with no matrix.

    A step costs about one evaluation however many the unknowns. Residual i should mainly rise or
    fall with variable i, as in a discretized differential equation or a fixed point.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step of any variable, as for the radius of `TrustRegion`.

    References
    ----------
    La Cruz, Martínez and Raydan (2006), "Spectral residual method without gradient information for
    solving large-scale nonlinear systems of equations". Survey section 5.1. Also known as the
    spectral residual method.
    """

    info = MethodInfo("df-sane", "structured", structures=("Residuals",))
    learns_scales, tolerated_scale = True, math.inf  # It steps along the residuals themselves.

    def objection(self, problem: Problem) -> str | None:
        if isinstance(problem.space, ParameterSpace):
            return "pairs each residual with an entry of an array, so it takes no named parameters"
        return super().objection(problem)

    def default_budget(self, problem: Problem) -> int:
        return 2000

    def _steps(
        self, x: Array, step: float, units: Array, problem: Problem, rng: Generator
    ) -> Steps[None]:
        units = (units := problem.space.units())[units > 0]
        (loss,), (F,) = yield from measure([x])
        assert F is not None
        if len(F) != problem.n:
            raise ValueError(
                f"df-sane needs a residual for each of the {problem.n:,} free variables, but there "
                f"are {len(F):,}. Use method='auto'."
            )
        first, recent = loss, deque([loss], _MEMORY)
        spectral = step / (np.abs(F / units).max() or 1.0)
        for k in count(1):
            ceiling = max(recent) + first / k**2
            found = yield from self._search(problem, x, -spectral * F / units, recent[-1], ceiling)
            if found is None:
                return
            s, y = (found[0] - x) * units, found[2] - F
            x, loss, F = found
            recent.append(loss)
            longest = _LONGEST * np.abs(s).max() / (np.abs(F).max() or 1.0)
            spectral = np.clip(s.dot(s) / s.dot(y), -longest, longest) if s.dot(y) else spectral

    def _search(
        self, problem: Problem, x: Array, direction: Array, loss: float, ceiling: float
    ) -> Steps[tuple[Array, float, Array] | None]:
        """Try both ways, ever nearer, until the loss is below a ceiling or the step negligible."""
        shares = deque([1.0, -1.0])
        while shares:
            share = shares.popleft()
            trial = problem.space.clip(x + share * direction)
            if negligible(np.abs(trial - x).max(), x, self.tolerance):
                continue
            (new,), (vector,) = yield from measure([trial])
            if vector is not None and new <= ceiling - _SUFFICIENT * share**2 * loss:
                return trial, new, vector
            bend = new + (2 * abs(share) - 1) * loss
            shares.append(share * np.clip(abs(share) * loss / bend if bend else 0, *_BACKTRACK))
        return None
