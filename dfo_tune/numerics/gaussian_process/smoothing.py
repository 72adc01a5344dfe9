"""Smoothing several noisy functions on a ball with a Gaussian process, and their Taylor models."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from dfo_tune.numerics.surrogates.scattered_model import Taylor
from dfo_tune.types import Array

_PLANE, _WAVES = 100.0, 0.03  # The prior variances of a plane and of the rest, beside a bend's.
_NOISES = np.geomspace(
    1e-10, 1e3, 27
)  # Variances beside a bend's, of which the likeliest is taken.


class Smoothed(NamedTuple):
    """A quadratic model at the origin, and for each function some deviations.

    Attributes
    ----------
    noise, error, misfit : ndarray
        Of one evaluation; of the value at the origin; and of the function from the quadratic.
    """

    model: Taylor
    noise: Array
    error: Array
    misfit: Array


def smooth(us: Array, means: Array, counts: Array) -> Smoothed:
    """Fit each column of means, of which each row is over some count of evaluations.

    The kernel is a quadratic's plus a Gaussian one, whose waves keep the quadratic from having to
    fit far points.
    """
    centre, roots = np.average(means, axis=0, weights=counts), np.sqrt(counts)
    products, waves = us.dot(us.T), _WAVES * np.exp(-cdist(us, us, "sqeuclidean") / 2)
    kernel = _PLANE * (1 + products) + np.square(products) + waves
    sizes, vectors = np.linalg.eigh(kernel * np.outer(roots, roots))
    vectors *= roots[:, None]
    parts, totals = vectors.T.dot(means - centre), sizes.clip(0) + _NOISES[:, None]
    scales = np.maximum((1 / totals).dot(np.square(parts)) / len(us), np.finfo(float).tiny)
    best = (len(us) * np.log(scales) + np.log(totals).sum(axis=1, keepdims=True)).argmin(axis=0)
    scales, totals = scales[best, np.arange(len(best))], totals[best].T
    weights = vectors.dot(parts / totals)

    near = _WAVES * np.exp(-np.square(us).sum(axis=1) / 2)  # The waves' kernel at the origin.
    slopes = (weights.T * (_PLANE + near)).dot(us)
    hessians = ((weights.T * (2 + near))[:, None] * us.T) @ us
    hessians -= near.dot(weights)[:, None, None] * np.eye(us.shape[1])
    model = Taylor(centre + (_PLANE + near).dot(weights), slopes, hessians)
    explained = np.square((_PLANE + near).dot(vectors)).dot(1 / totals)
    inside = np.square(us).sum(axis=1) <= max(np.median(np.square(us).sum(axis=1)), 1.01)
    misfits = (centre + kernel.dot(weights) - model(us))[inside]
    error = np.sqrt(scales * (_PLANE + _WAVES - explained).clip(0))
    return Smoothed(
        model, np.sqrt(scales * _NOISES[best]), error, np.sqrt(np.square(misfits).mean(0))
    )
