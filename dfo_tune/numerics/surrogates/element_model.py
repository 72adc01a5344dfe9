"""A quadratic for each term of a sum, in that term's few variables (survey section 5.2)."""

import math
from collections.abc import Sequence
from itertools import count, groupby

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import Bounds, minimize

from dfo_tune.numerics.surrogates.local_model import Model, Step
from dfo_tune.types import Array, Indices

_SLACK = 1e-4  # How loosely a point at the usual distance is fitted. It grows as a cubic term does.
_LOOSE_SLOPES = 1e4  # A change of the gradient costs this many times less than one of the Hessian.
_ITERATIONS = 200  # Of a step's solver. Each costs a product with the sparse Hessian.
_SMALL = 1e-3  # Of a radius, or a slope over it: the floor of a length or a curvature.
_ACCURACY = 1e-4  # Of a step's gradient.
_POINTS = 4  # The most for each variable of the largest element.
_RIDGE = 1e-12  # Points may coincide in an element's variables.
_FLATTEST = 1e-8  # Of the greatest curvature, in scaling the step's variables.


def colours(elements: Sequence[Indices], n: int) -> Indices:
    """Number the variables so that those of any element differ (Curtis, Powell and Reid 1974)."""
    owners: list[list[Indices]] = [[] for _ in range(n)]
    for element in elements:
        for i in element:
            owners[i].append(element)
    found = np.full(n, -1)
    for i, own in enumerate(owners):
        taken = {colour for element in own for colour in found[element].tolist()}
        found[i] = next(colour for colour in count() if colour not in taken)
    return found


class _Batch:
    """The derivatives at the best point of all the elements of one size."""

    def __init__(self, terms: Indices, variables: Indices) -> None:
        self.terms, self.variables = terms, variables
        self.gradients = np.zeros(variables.shape)
        self.hessians = np.zeros((*variables.shape, variables.shape[1]))

    def predict(self, offsets: Array) -> Array:
        """Give each element's rise at each of some offsets, with a row for each element."""
        d = offsets[:, self.variables].swapaxes(0, 1)
        return ((self.gradients[:, None] + d @ self.hessians / 2) * d).sum(axis=2)

    def move(self, offset: Array) -> None:
        self.gradients += (self.hessians @ offset[self.variables][..., None])[..., 0]

    def refit(self, offsets: Array, rises: Array, radius: float) -> None:
        """Change the derivatives least, so that they fit near points closely and far ones roughly.

        What the points leave open stays as it was, so they need not be poised.
        """
        misfits = rises[:, self.terms].T - self.predict(offsets)
        d = offsets[:, self.variables].swapaxes(0, 1)
        units = np.abs(d).max(axis=2, keepdims=True)
        units = np.maximum(np.median(units, axis=1, keepdims=True), _SMALL * radius)
        d = d / units
        products = d @ d.swapaxes(1, 2)
        system = _LOOSE_SLOPES * products + np.square(products) / 2
        diagonal = np.einsum("eii->ei", system)
        diagonal += _SLACK * np.einsum("eii->ei", products) ** 3 + _RIDGE * (1 + diagonal)
        weighted = (d * np.linalg.solve(system, misfits[..., None])).swapaxes(1, 2)
        self.gradients += _LOOSE_SLOPES * weighted.sum(axis=2) / units[:, 0]
        self.hessians += weighted @ d / units**2


class ElementModel(Model):
    """Each point serves every element, so the points needed depend only on the largest.

    Distances are those of the variable that moves most.
    """

    def __init__(
        self,
        elements: Sequence[Indices],
        points: Array,
        vectors: Sequence[Array | None],
        radius: float,
        bounds: tuple[Array, Array],
        rng: Generator,
    ) -> None:
        by_size = sorted(range(len(elements)), key=lambda i: len(elements[i]))
        groups = (list(same) for _, same in groupby(by_size, lambda i: len(elements[i])))
        self._batches = [
            _Batch(np.array(terms), np.array([elements[i] for i in terms]))
            for terms in groups
            if len(elements[terms[0]])
        ]
        k, known = len(elements[by_size[-1]]), [i for i, v in enumerate(vectors) if v is not None]
        self._capacity = max(min((k + 1) * (k + 2) // 2, _POINTS * k + 1) + 1, len(known))
        self._points, self._vectors = points[known], np.array([vectors[i] for i in known])
        self._bounds, self._rng = bounds, rng
        self._best = int(self._vectors.sum(axis=1).argmin())
        self._refit(radius)

    @property
    def x(self) -> Array:
        return self._points[self._best]

    @property
    def loss(self) -> float:
        return float(self._vectors[self._best].sum())

    def step(self, radius: float) -> Step:
        """Minimize the sum within a box, in variables that make its Hessian's diagonal even."""
        g, H = self._assemble()
        if not 0 < (unit := radius * np.abs(g).max()) < math.inf:
            return Step(self.x, 0.0, 0.0)
        bends = np.abs(H.diagonal()) + np.abs(g).max() / radius * _SMALL
        scales = np.sqrt(unit / np.maximum(bends, _FLATTEST * bends.max()))

        def value_and_gradient(u: Array) -> tuple[float, Array]:
            product = H.dot(s := scales * u)
            return s.dot(g + product / 2) / unit, scales * (g + product) / unit

        lower, upper = (np.clip(side - self.x, -radius, radius) / scales for side in self._bounds)
        flat = _ACCURACY * np.abs(scales * g).max() / unit
        options = {"maxiter": _ITERATIONS, "ftol": 0, "gtol": flat}
        fit = minimize(
            value_and_gradient, 0 * g, jac=True, bounds=Bounds(lower, upper), options=options
        )
        x = np.clip(self.x + scales * fit.x, *self._bounds)
        return Step(x, -unit * fit.fun, np.abs(x - self.x).max())

    def farthest(self) -> tuple[int, float]:
        distances = np.abs(self._points - self.x).max(axis=1)
        return int(distances.argmax()), distances.max()

    def substitute(self, index: int, radius: float) -> Array:
        """Give a random point, since no choice would suit every element."""
        lower, upper = (np.clip(side - self.x, -radius, radius) for side in self._bounds)
        return np.clip(self.x + self._rng.uniform(lower, upper), *self._bounds)

    def learn(
        self,
        x: Array,
        loss: float,
        radius: float,
        replaces: int | None = None,
        vector: Array | None = None,
    ) -> None:
        if vector is not None:
            if better := vector.sum() < self.loss:
                for batch in self._batches:
                    batch.move(x - self.x)
            self._points = np.vstack([self._points, x])
            self._vectors = np.vstack([self._vectors, vector])
            self._best = len(self._points) - 1 if better else self._best
        if replaces is None and len(self._points) > self._capacity:
            replaces = self.farthest()[0]
        if replaces is not None and replaces != self._best:
            self._points = np.delete(self._points, replaces, axis=0)
            self._vectors = np.delete(self._vectors, replaces, axis=0)
            self._best -= replaces < self._best
        self._refit(radius)

    def _refit(self, radius: float) -> None:
        others = np.arange(len(self._points)) != self._best
        offsets, rises = self._points - self.x, self._vectors - self._vectors[self._best]
        for batch in self._batches if others.any() else []:
            with np.errstate(over="ignore", invalid="ignore"):
                batch.refit(offsets[others], rises[others], radius)
            if not np.isfinite(batch.hessians).all():
                raise np.linalg.LinAlgError("The model has overflowed.")

    def _assemble(self) -> tuple[Array, sparse.csr_array]:
        n = len(self.x)
        g, H = np.zeros(n), sparse.csr_array((n, n))
        for batch in self._batches:
            g += np.bincount(batch.variables.ravel(), batch.gradients.ravel(), n)
            places = np.broadcast_arrays(batch.variables[:, :, None], batch.variables[:, None])
            H += sparse.csr_array((batch.hessians.ravel(), tuple(map(np.ravel, places))), (n, n))
        return g, H
