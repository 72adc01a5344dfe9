"""Line searches along primitive directions of the integers (survey section 7.1.2)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps
from dfo_tune.methods.discrete.lattice_method import LatticeMethod, first_better
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import negligible
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array

_SETTLED = 0.01  # Of the first step. Once the reals move less, a stall is the integers' doing.
_TRIES = 20  # New directions in a row that may fail, for each integer.
_DRAWS = 10  # Known directions in a row, after which longer ones are drawn.


@dataclass(kw_only=True)
class IntegerLineSearch(LatticeMethod):
    """Search along each axis with a step of its own, and at a stall add a new integer direction.

    A direction is primitive: its entries share no factor, so it skips no point of the lattice.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    This is not the paper's DFLINT, whose line searches may accept a loss above the best. It has
    that method's primitive directions, but accepts only a lower loss, and stops when 20 new random
    directions for each integer have failed. The real variables are searched as in the same authors'
    paper of 2012.

    References
    ----------
    Liuzzi, Lucidi and Rinaldi (2020), "An algorithmic framework based on primitive directions and
    nonmonotone line searches for black-box optimization problems with integer variables". Survey
    section 7.1.2. It is a monotone relative of DFLINT.
    """

    info = MethodInfo("integer-line-search", "constrained", max_variables=1000)
    revisits = True

    def walk(self, node: Array, step: float, lattice: Lattice, rng: Generator) -> Steps[None]:
        best, ordered = (yield from probe(node)), ~lattice.categorical
        lines = list(map(_Line, np.eye(len(node))[ordered], lattice.strides(step)[ordered]))
        reals = [line for line in lines if line.direction[lattice.real].any()]
        primitives, tries = _Primitives(lattice, rng), _TRIES * lattice.integer.sum()
        while True:
            start = best
            for line in lines:
                best = yield from line.search(best, lattice)
            best = (yield from first_better(lattice.other_categories(best.x), best.loss)) or best
            longest = max((line.step for line in reals), default=0.0)
            if (best.x != start.x)[~lattice.real].any():
                tries = _TRIES * lattice.integer.sum()
                for line in reals:  # Their minimum has moved too.
                    line.step = max(line.step, _SETTLED * step)
            elif longest < _SETTLED * step and all(line.step <= 1 for line in lines):
                while tries:
                    line = _Line(primitives.draw(), 1.0)
                    found, tries = (yield from line.search(best, lattice)), tries - 1
                    if found.loss < best.loss:
                        best, lines = found, [*lines, line]
                        break
                if best is start and negligible(longest, best.x * lattice.real, self.tolerance):
                    return


@dataclass
class _Line:
    direction: Array
    step: float

    def search(self, best: Point, lattice: Lattice) -> Steps[Point]:
        """Try both ways, and double a step for as long as it gains. Halve one that does not."""
        origin, moves = best.x, np.outer([self.step, -self.step], self.direction)
        found = yield from first_better(lattice.nearest(origin + moves), best.loss)
        if found is None:
            whole = not self.direction[lattice.real].any()
            self.step = max(self.step // 2, 1.0) if whole else self.step / 2
            return best
        self.direction = self.direction * np.sign(self.direction.dot(found.x - origin))
        while found is not None:
            best, further = found, lattice.nearest(origin + 2 * self.step * self.direction)
            found = yield from first_better([further], best.loss)
            self.step *= 2 if found else 1
        return best


class _Primitives:
    """Draws new primitive directions, the short and sparse ones mostly first."""

    def __init__(self, lattice: Lattice, rng: Generator) -> None:
        self._integer, self._rng = lattice.integer, rng
        self._seen: set[bytes] = set()
        self._width = 1 / np.sqrt(max(lattice.integer.sum(), 1))

    def draw(self) -> Array:
        """Give a direction off the axes. With one integer there is none, so give its axis."""
        while self._integer.sum() > 1:
            for _ in range(_DRAWS):
                entries = np.rint(self._rng.normal(0, self._width, len(self._integer)))
                entries = entries.astype(int) * self._integer
                primitive = np.count_nonzero(entries) > 1 and np.gcd.reduce(entries) == 1
                if primitive and entries.tobytes() not in self._seen:
                    self._seen |= {entries.tobytes(), (-entries).tobytes()}
                    return entries.astype(float)
            self._width *= 1.1
        return self._integer.astype(float)
