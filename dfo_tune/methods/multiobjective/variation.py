"""Offspring of a front's members, of which a surrogate picks the few that are evaluated.

The screening follows Akhtar and Shoemaker (2016).
"""

from collections.abc import Callable
from itertools import chain, islice

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from dfo_tune.methods.base import Steps
from dfo_tune.methods.multiobjective.archive import Member
from dfo_tune.methods.multiobjective.population import REACH, Population, representatives
from dfo_tune.numerics.pareto.indicators import margins, select_spread
from dfo_tune.types import Array, Indices, Mask

_PARENTS, _FITTED = 100, 200  # The most members that breed, and the most points in a surrogate.
_RESOLUTION = 1e-3  # Of the front's extent. A member with less margin over the parents is not one.
_POOL = 20  # The fewest points that lend variables or differences, however small the front.
_OFFSPRING, _BATCH = 120, 5  # Those of each kind that are bred, and all that are evaluated.
_BLEND = -0.5, 1.0  # The shares of the way to a mate. Those below zero extend the front.
_DIFFERENCE = 0.2, 1.0  # The factors of a difference.
_MUTATION = -1.5, 0.5  # The powers of ten by which a mutation's deviation exceeds the first step.
_LIMIT = 1.1  # Normalized losses beyond this add nothing to a front.
_SAME = 1e-9  # An offspring so near to a known point would show nothing new.
_END_BONUS = 0.5  # Of the widest gap. An end of the front has neighbours on one side only.


Surrogate = Callable[[Array, Array], Callable[[Array], Array]]


def breed_and_screen(
    population: Population, step: float, rng: Generator, surrogate: Surrogate
) -> Steps[None]:
    """Evaluate the offspring that are predicted to lie farthest beyond the front."""
    members, normalize = list(population), population.normalization()
    front = normalize(population.losses())
    order = _rank_parents(front, rng)
    others = (each for each in reversed(population.seen) if not each.listed)
    fitted = list(islice(chain((members[i] for i in order), others), _FITTED))
    xs = np.array([each.x for each in fitted])
    offspring = _breed(xs, front[order], step, rng).clip(xs.min(0) - REACH, xs.max(0) + REACH)
    offspring = population.evaluator.problem.space.clip(offspring)

    table = normalize(np.array([each.losses for each in fitted]))
    table = table.clip(max=1) + np.log(table.clip(1))  # Huge losses would bend the whole surrogate.
    predicted = np.transpose([surrogate(xs, column)(offspring) for column in table.T])
    leads = np.minimum(margins(predicted, front), _LIMIT - predicted.max(axis=1))
    distances = cdist(offspring, xs).min(axis=1)
    leads[distances < _SAME] = -np.inf
    if population.failures:
        leads[cdist(offspring, list(population.failures)).min(axis=1) < distances] = -np.inf
    leads[_seem_infeasible(surrogate, offspring, fitted)] = -np.inf

    if len(chosen := select_spread(predicted, leads, _BATCH, -np.inf)):
        trials = yield from population.visit(offspring[chosen], step)
        for trial, distance in zip(trials, distances[chosen], strict=True):
            trial.step = min(step, distance)


def _rank_parents(front: Array, rng: Generator) -> Indices:
    """Give rows that cover a front, in a random order that favours its gaps and its ends."""
    rows = representatives(front, _PARENTS, _RESOLUTION)
    gaps = np.sort(cdist(front[rows], front[rows]), axis=1)[:, 1:3].sum(axis=1)
    gaps[front[rows].argmin(axis=0)] += _END_BONUS * gaps.max()
    return rows[np.argsort(-gaps * rng.random(len(rows)))]


def _breed(xs: Array, front: Array, step: float, rng: Generator) -> Array:
    """Give offspring of five kinds. The first of the `xs` are the parents, with the `front`."""
    k, n, size = _OFFSPRING, xs.shape[1], len(front)

    def parents() -> Indices:
        return (size * rng.random(k) ** 2).astype(int)

    def donors() -> Array:
        return rng.choice(xs[: max(size, _POOL)], k)

    def some_variables() -> Mask:
        chosen = rng.random((k, n)) < rng.random((k, 1)) ** 2
        chosen[np.arange(k), rng.integers(n, size=k)] = True
        return chosen

    first, ranks = parents(), (size ** rng.random(k)).astype(int).clip(max=size - 1)
    mates = cdist(front, front).argsort(axis=1)[first, ranks]  # Near ones are the likelier.
    blends = xs[first] + rng.uniform(*_BLEND, (k, 1)) * (xs[mates] - xs[first])
    crossovers = np.where(some_variables(), donors(), xs[parents()])
    differences = rng.uniform(*_DIFFERENCE, (k, 1)) * (donors() - donors())
    mutations = step * 10 ** rng.uniform(*_MUTATION, (k, 1)) * rng.standard_normal((k, n))
    moved = [xs[parents()] + some_variables() * move for move in (differences, mutations)]
    centroids = np.mean([xs[parents()], donors(), donors(), donors()], axis=0)
    return np.vstack([blends, crossovers, centroids, *moved])


def _seem_infeasible(surrogate: Surrogate, points: Array, fitted: list[Member]) -> Mask:
    """Mark the points at which a surrogate of the worst measured constraint is broken."""
    if not any(each.violation for each in fitted):
        return np.zeros(len(points), bool)
    worst = np.array([each.rows.max() for each in fitted])
    worst = np.arcsinh(worst / (np.median(np.abs(worst)) or 1.0))  # It may be huge.
    return surrogate(np.array([each.x for each in fitted]), worst)(points) > 0
