"""Acquisition functions, as logarithms, at rows of the surrogate or at new points."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.numerics.gaussian_process.improvement import (
    log_expected_improvement,
    log_expected_volume,
)
from dfo_tune.numerics.gaussian_process.posterior import Sites
from dfo_tune.numerics.pareto.dominance import open_boxes
from dfo_tune.types import Array

Acquisition = Callable[[Sites], Array]

_REFERENCE_MARGIN = 0.3, 0.3  # Beyond a front: a share of its extent, and warped units.
# Rivals are judged as if their gains were this many times as uncertain. Under heavy noise, a
# minimum is located by points far to either side of it, which plain improvement would not try.
_BOLDNESS = 5.0
# A model that has just explained one basin is too sure of all the others. When the search stalls,
# its variances are multiplied by this.
_STALLED_INFLATION = 9.0
WORTHWHILE = 0.3  # In warped units. A smaller gain is not worth a whole training.
_STOPPED_COST = 0.2  # As a share of a whole training's.
_SURVIVAL_MARGIN = 0.5  # In deviations. A training that falls just short still runs to its end.


def acquisition(posteriors: Posteriors, incumbent: int, folded: bool, stalled: bool) -> Acquisition:
    """Give the improvement to be expected, times the chance of its being feasible."""
    if len(posteriors.objectives) > 1:
        return _if_feasible(posteriors, lambda: _volume(posteriors))
    return _if_feasible(posteriors, lambda: _improvement(posteriors, incumbent, folded, stalled))


def stoppable_acquisition(posteriors: Posteriors, incumbent: int) -> Acquisition:
    """Give the same for trainings that are stopped early if they disappoint."""
    return _if_feasible(posteriors, lambda: _improvement_per_step(posteriors, incumbent))


def batch_acquisition(posteriors: Posteriors, exploit: bool) -> Acquisition:
    """Score many samples at one point. To `exploit` is to go by the mean alone."""
    (posterior,), incumbent = posteriors.objectives, int(posteriors.order[0])

    def improvement(sites: Sites) -> Array:
        gain, variance, _ = posterior.gains(incumbent, sites)
        return gain if exploit else log_expected_improvement(gain, _BOLDNESS**2 * variance)

    return improvement


def _if_feasible(posteriors: Posteriors, make_gain: Callable[[], Acquisition]) -> Acquisition:
    """Until some point is feasible, the chance of that alone counts (Gardner et al. 2014)."""
    if not posteriors.feasible.any():
        return posteriors.log_feasibility
    gain = make_gain()
    return lambda sites: gain(sites) + posteriors.log_feasibility(sites)


def _improvement(
    posteriors: Posteriors, incumbent: int, folded: bool, stalled: bool
) -> Acquisition:
    (posterior,) = posteriors.objectives

    def improvement(sites: Sites) -> Array:
        gain, variance, revealed = posterior.gains(incumbent, sites)
        if stalled and sites.ndim > 1:  # A failure is modelled as just a high loss, but is surer.
            variance *= np.where(posteriors.beside_failure(sites), 1, _STALLED_INFLATION)
        # Folds can all be run, so all doubt can be settled. Endless noise leaves some of it.
        share = 1 if folded else revealed
        return log_expected_improvement(gain, share * variance)

    return improvement


def _improvement_per_step(posteriors: Posteriors, incumbent: int) -> Acquisition:
    """Give the expected worthwhile gain, over the steps that a training is expected to take."""
    (posterior,) = posteriors.objectives

    def improvement(sites: Sites) -> Array:
        gain, variance, _ = posterior.gains(incumbent, sites)
        survival = ndtr(gain / np.sqrt(variance) + _SURVIVAL_MARGIN)
        cost = _STOPPED_COST + (1 - _STOPPED_COST) * survival
        promise = log_expected_improvement(gain - WORTHWHILE, variance)
        return promise - np.log(cost)

    return improvement


def _volume(posteriors: Posteriors) -> Acquisition:
    """Give the expected gain in the hypervolume of the estimated front (Emmerich et al. 2006)."""
    front = posteriors.means[posteriors.leaders(np.flatnonzero(posteriors.feasible))]
    share, least = _REFERENCE_MARGIN
    lower, upper = open_boxes(front, front.max(axis=0) + share * np.ptp(front, axis=0) + least)
    noises = [each.noise for each in posteriors.objectives]

    def volume(sites: Sites) -> Array:
        means, variances = np.stack([each.at(sites) for each in posteriors.objectives], axis=-1)
        revealed = variances / (variances + noises)
        return log_expected_volume(means, revealed * variances, lower, upper)

    return volume
