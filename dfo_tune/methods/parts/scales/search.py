"""Finding each variable's scale by probes around the start, where no bounds tell it.

The ratio of a probe's two parts is the distance to the minimum along its line, whatever the units
and the origin of x and of the loss. A probe is widened while the noise hides it or the loss is
straight, and narrowed while it is wider than that distance.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from dfo_tune.methods.base import Problem, Steps
from dfo_tune.methods.parts.scales.probes import REPEATS, ROUNDING, Parts, Prober, relative_changes
from dfo_tune.types import Array, Indices, Mask

WIDTH = 0.1  # Of a first probe, as of most methods' first stencils.
_USUAL_CHANGE, _LEAST_CHANGE = (1e-3, 30.0), 1e-5  # Of the loss, at that width: the most and any.
_SMALL_START = 1e-3  # A start below this says more of its variable's scale than a unit of 1 does.
_NEAR, _AIM, _FAR = 1.0, 2.5, 6.0  # In widths: the scales that a probe can tell, and tells best.
_FARTHEST = 200.0  # Beyond this, a minimum is no more than a guess from a slight bend.
_WIDEN, _NARROW = 16.0, 1e-4  # The most that a probe's width changes in one round.
_WIDEST, _WIDEST_FROM_ZERO = 1e3, 1e8  # Past this, a variable is taken to have no effect.
_FINEST = 1e-12  # Of the start. A first step in a smaller unit would be lost in its rounding.
_ROUNDS = 10  # Enough to widen from 1 to the widest.
_LEVEL = 3.0  # Over the distance to its minimum, a parabola's two parts add up to 3 times its gain.
_MARGIN = 1.5  # Variables that act together travel further than one alone could.
_EVEN = 4.0  # Scales within this factor of their median are taken to be equal.
_UNEVEN = 64.0  # Many variables get scales of their own only if those differ by this factor.
_KEPT = 16.0  # Every method's steps can grow by this much at little cost.
_FEW, _MOST = 20, 2000  # Variables that each get a probe: with any budget, and with a large one.
_LARGE_BUDGET = 60  # Times n.
_LEAST_BUDGET = 200  # For probes of many variables together.
_SOME = 12  # So many of them first show whether that is worth its cost.


_Band = tuple[float, float]  # The scales for which a unit of 1 is kept.
_Probe = Callable[[Array, Mask], Steps[Parts]]  # From the widths, and which of them to probe.


def find_scales(problem: Problem, tolerated: float, rng: Generator) -> Steps[Array]:
    """Give a factor for each variable's unit, which is a power of two.

    All are 1 unless some unit is too large by more than the `tolerated` factor, or far too small.
    A problem of ordinary size thus gets the same run whatever luck the probes had.
    """
    assert problem.guessed is not None
    axes, band = np.flatnonzero(problem.guessed), (1 / tolerated, max(tolerated, _KEPT))
    size = np.abs(problem.x0[axes])
    prober, structure, ones = Prober(problem, rng), problem.structure, np.ones(problem.n)
    small = (size > 0) & (size < _SMALL_START)
    sparse = bool(structure.elements) or structure.pairs is not None  # n evaluations are then many.
    affordable = prober.allowance >= 2 * len(axes) + 1 + REPEATS * problem.noisy
    few = len(axes) <= _FEW and affordable and not sparse
    forgiving = tolerated >= _UNEVEN and not (sparse or small.any())
    if forgiving and (structure.outer or (few and not problem.noisy)):
        # The default methods begin with these points, which then cost nothing.
        changes = (yield from relative_changes(problem, WIDTH))[axes]
        if _within(changes.max(), _USUAL_CHANGE) and (changes[changes > 0] > _LEAST_CHANGE).all():
            return ones
    if not few and (problem.budget or math.inf) < _LEAST_BUDGET:
        return ones
    if problem.noisy:
        yield from prober.measure_noise()
    widest, scales = np.where(size == 0, _WIDEST_FROM_ZERO, _WIDEST), ones.copy()
    if few:
        first = np.where(small.any() & (size > 0), np.minimum(size, 1), 1.0)
        own = yield from _search(prober, partial(prober.apart, axes), first, widest, band)
        scales[axes] = np.nan_to_num(_evened(own), nan=1.0)
    else:
        large = len(axes) <= _MOST and (problem.budget or 0) >= _LARGE_BUDGET * len(axes)
        some = rng.permutation(len(axes))[: _SOME * large]
        scales[axes] = yield from _many_scales(prober, axes, some, widest, band)
    scales = np.maximum(scales, _FINEST * np.abs(problem.x0))
    return ones if _within(scales, band).all() else 2.0 ** np.rint(np.log2(scales))


def _many_scales(
    prober: Prober, axes: Indices, some: Indices, widest: Array, band: _Band
) -> Steps[Array]:
    """Give one scale to all the axes, unless the own scales of some of them differ widely."""
    together = partial(prober.together, axes)
    common = yield from _search(prober, together, np.ones(1), widest.max(keepdims=True), band)
    scales = np.where(np.isnan(common) | _within(common, band), 1.0, common).repeat(len(axes))
    for chosen in [some, np.arange(len(axes))] if len(some) else []:
        apart = partial(prober.apart, axes[chosen])
        own = yield from _search(prober, apart, scales[chosen], widest[chosen], band)
        if not np.fmax.reduce(own) > _UNEVEN * np.fmin.reduce(own):
            return scales
    return np.where(np.isnan(own), scales, _evened(own)) if len(some) else scales


def _evened(scales: Array) -> Array:
    """Put the median in place of the scales near it. Their differences may be the probes' error."""
    typical = np.nanmedian(scales) if np.isfinite(scales).any() else 1.0
    return np.where(np.abs(np.log(scales / typical)) < math.log(_EVEN), typical, scales)


def _search(
    prober: Prober, probe: _Probe, first: Array, widest: Array, band: _Band
) -> Steps[Array]:
    """Adjust some probes' widths until each tells a scale. One that never does gives NaN."""
    n = len(first)
    widths, waiting, scales = WIDTH * first, np.ones(n, bool), np.full(n, math.nan)
    parts, too_narrow, too_wide = np.zeros((3, n)), np.zeros(n), np.full(n, math.inf)
    last_gain = 0.0
    for k in range(_ROUNDS):
        earlier = parts[1].copy()
        parts[:, waiting] = yield from probe(widths, waiting)
        odd, even, noise = parts
        distances, gain = _distances(Parts(*parts))
        if not last_gain / _UNEVEN <= gain <= last_gain * _UNEVEN:  # Earlier verdicts are void.
            too_narrow[:], too_wide[:], last_gain = 0.0, math.inf, gain
        heard = (np.maximum(odd, even) > noise) & (even < math.inf)
        found = (np.minimum(distances, _WIDEST) * widths).clip(too_narrow, _FAR * too_wide)
        scales = np.where(heard, found, scales)
        idle = prober.exact & heard.any() & (odd + even == 0)  # Others may have to move first.
        if (first == 1).all() and (idle | _within(scales, band)).all():
            break
        wide, narrow = distances < _NEAR, distances > _FAR
        too_wide[wide], too_narrow[narrow] = widths[wide], widths[narrow]
        change = (distances / _AIM).clip(_NARROW, _WIDEN)
        change[wide & (k > 0) & (even > earlier / 2) & (too_narrow == 0)] = _NARROW  # A plateau.
        aimed = widths * change
        with np.errstate(invalid="ignore"):
            middle = np.sqrt(too_narrow * too_wide)
        aimed = np.where((aimed <= 2 * too_narrow) | (aimed >= too_wide / 2), middle, aimed)
        limits = np.where(idle, np.fmax.reduce(scales), widest)
        scales[narrow & (aimed > limits)] = math.nan
        waiting = (wide | narrow) & (aimed <= limits) & (too_wide > _EVEN * too_narrow)
        if not waiting.any() or prober.allowance <= 0:
            break
        widths = np.where(waiting, aimed, widths)
    # Without noise, only a gain sets a scale. The start may be on a kink, a saddle or the minimum.
    return np.full(n, math.nan) if prober.exact and not gain else scales


def _distances(parts: Parts) -> tuple[Array, float]:
    """Give each probe's scale in widths, infinite if it told nothing, and a variable's usual gain.

    A variable that is at its own minimum, or in which the loss is straight, has no distance of its
    own. Its scale is the move that changes the loss as much as the others can, or the noise does.
    """
    failed = parts.even == math.inf
    odd, even = (np.where(~failed & (part > parts.noise), part, 0.0) for part in parts[:2])
    noise = np.where(failed, 1.0, parts.noise)
    own = odd / (2 * np.maximum(np.maximum(even, noise), ROUNDING * odd))
    measured = (even > 0) & _within(_MARGIN * own, (_NEAR, _FARTHEST))
    gains = np.sort((odd * own / 2)[measured])
    gain = float(gains[len(gains) // 2]) if len(gains) else 0.0
    level = np.maximum(_LEVEL * gain, noise)
    with np.errstate(divide="ignore"):
        shared = 2 * level / (odd + np.hypot(odd, 2 * np.sqrt(even) * np.sqrt(level)))
    if gain:  # However steep it is, a probe on which the loss is straight is not too wide.
        unmeasured = np.maximum(shared, np.minimum(own, _FAR / _MARGIN))
        distances = np.where(measured, shared.clip(own / _EVEN, own * _EVEN), unmeasured)
    else:  # A bend that the noise hides may be anywhere further out.
        distances = np.maximum(np.where(even > 0, own, np.maximum(own, _FAR)), shared)
    return np.where(failed, math.sqrt(_NARROW), _MARGIN * distances), gain


def _within(values: Array, ends: tuple[float, float]) -> Mask:
    return (ends[0] <= values) & (values <= ends[1])
