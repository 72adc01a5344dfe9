"""Mesh adaptive direct search among reals, integers and categories (survey section 7.1.2)."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import MethodInfo, Steps, evaluate
from dfo_tune.methods.discrete.lattice_method import LatticeMethod
from dfo_tune.methods.parts.descent import Point, probe
from dfo_tune.methods.parts.local import negligible
from dfo_tune.numerics.geometry.directions import householder_basis, maximal_set
from dfo_tune.numerics.subproblems.lattice_step import lattice_step
from dfo_tune.numerics.subproblems.quadratic import Quadratic
from dfo_tune.numerics.surrogates.scattered_model import ScatteredModel
from dfo_tune.problem.spaces.lattice import Lattice
from dfo_tune.types import Array, Mask

_COARSE = 0.01  # Of the first step: where a descent ends, unless it is the last.
_BRANCH, _BRANCH_END = 0.2, 0.05  # Of the first step: the range of a descent from a neighbour.
_REACH = 2.0  # Of the search, in poll steps.


@dataclass(kw_only=True)
class MixedMADS(LatticeMethod):
    """Poll reals and integers together, and at a minimum descend from each discrete neighbour.

    A neighbour that looks worse may only need its other variables moved, which that descent shows.

    Parameters
    ----------
    step, tolerance : float, optional
        The first and last step, as for `TrustRegion`.

    Notes
    -----
    It adds to the paper the granular steps of Audet, Le Digabel and Tribes (2019), and a model
    search. The extended poll is that of Audet and Dennis (2000).

    References
    ----------
    Abramson, Audet, Chrissis and Walston (2009), "Mesh adaptive direct search algorithms for mixed
    variable optimization". Survey section 7.1.2. It is of the kind of MV-MADS.
    """

    info = MethodInfo("mixed-mads", "constrained", max_variables=200)

    def walk(self, node: Array, step: float, lattice: Lattice, rng: Generator) -> Steps[None]:
        frame = _Frame(lattice, (yield from probe(node)), step, rng)
        while True:
            yield from frame.descend(_COARSE * step)
            if (found := (yield from _extended_poll(lattice, frame, step))) is None:
                return (yield from frame.descend(self.tolerance))
            frame = frame.branch(found, _BRANCH * step, held=np.zeros(len(node), bool))


def _extended_poll(lattice: Lattice, frame: "_Frame", step: float) -> Steps[Point | None]:
    """Descend from each discrete neighbour, the best first, until one ends lower."""
    best = frame.best
    if not (nodes := lattice.neighbours(best.x)):
        return None
    losses = yield from evaluate(nodes)
    for i in losses.argsort(kind="stable")[: np.count_nonzero(losses < math.inf)]:
        branch = frame.branch(Point(nodes[i], losses[i]), _BRANCH * step, held=nodes[i] != best.x)
        yield from branch.descend(_BRANCH_END * step, enough=best.loss)
        if branch.best.loss < best.loss:
            return branch.best
    return None


class _Frame:
    """A descent in the ordered variables. Its model sees each as a share of its range."""

    def __init__(self, lattice: Lattice, best: Point, step: float, rng: Generator) -> None:
        self._lattice, self.best, self._step, self._rng = lattice, best, step, rng
        self._longest, self._polled = 1.5 * step if lattice.integer.any() else math.inf, False
        self._held = np.zeros(len(best.x), bool)
        self._model = ScatteredModel(best.x / lattice.spans, np.array([best.loss]), curved=True)

    def branch(self, start: Point, step: float, held: Mask) -> Self:
        """Begin a descent elsewhere with what the model knows, and hold some variables."""
        new = copy(self)
        new.best, new._step, new._held, new._polled = start, step, held, False
        new._model = copy(self._model)
        new._learn(start, centre=True)
        return new

    def descend(self, tolerance: float, enough: float = -math.inf) -> Steps[None]:
        lattice, successes = self._lattice, 0
        while self.best.loss >= enough and not negligible(
            self._step, self.best.x * lattice.real, tolerance
        ):
            if (yield from self._attempt(self._search())) or (
                yield from self._attempt(self._poll())
            ):
                successes += 1
                if successes % 2 == 0:
                    self._step = min(2 * self._step, self._longest)
            else:
                self._step, self._polled, successes = self._step / 2, True, 0

    def _search(self) -> Array:
        """Give the node near the centre that the model likes best, if it likes any."""
        lattice, node, (_, (g,), (H,)) = self._lattice, self.best.x, self._model.taylor
        reach = _REACH * lattice.strides(self._step) * ~self._held
        room = np.maximum(lattice.lower - node, -reach), np.minimum(lattice.upper - node, reach)
        model = Quadratic(g, H).along(np.diag(1 / lattice.spans))
        move = lattice_step(model, *room, lattice.integer)
        return lattice.nearest(node + move)[None][: int(model(move) < 0)]

    def _poll(self) -> Array:
        """Give the poll's nodes, the most promising first.

        An integer whose stride would round to nothing moves alone, until the step is tiny.
        """
        lattice, node = self._lattice, self.best.x
        room = np.minimum(node - lattice.lower, lattice.upper - node)
        fine = lattice.integer & (self._step * lattice.spans < 1)
        free = ~(lattice.categorical | self._held)
        turning = free & ~fine & (room >= lattice.strides(self._step))
        basis = np.eye(len(node))
        if turning.sum() > 1:
            turned = householder_basis(turning.sum(), self._rng)
            basis[np.ix_(turning, turning)] = turned / np.abs(turned).max(axis=1, keepdims=True)
        settled = fine & self._polled & (self._step < self._longest / 2**5)
        moves = maximal_set(basis[free & ~settled]) * lattice.strides(self._step)
        nodes = lattice.nearest(node + moves)
        nodes = nodes[(nodes != node).any(axis=1)]
        return nodes[self._model.taylor(self._model.locate(nodes / lattice.spans))[:, 0].argsort()]

    def _attempt(self, nodes: Array) -> Steps[bool]:
        """Evaluate nodes until one is better, and say whether one was."""
        if not len(nodes):
            return False
        before = self.best.loss
        for node, loss in zip(nodes, (yield from evaluate(nodes, before)), strict=False):
            if loss < math.inf and (node != self.best.x).any():
                self._learn(Point(node, loss), centre=loss < before)
            if loss < before:
                self._polled &= (node == self.best.x)[self._lattice.integer].all()
                self.best = Point(node, loss)
        return self.best.loss < before

    def _learn(self, point: Point, *, centre: bool) -> None:
        with suppress(np.linalg.LinAlgError):
            x, values = point.x / self._lattice.spans, np.array([point.loss])
            self._model.learn(x, values, self._step, centre=centre)
