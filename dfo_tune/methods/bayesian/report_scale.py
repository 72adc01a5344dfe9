"""How the final losses of trainings relate to what they reported on the way."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfo_tune.methods.base import Outcome
from dfo_tune.types import Array

# Where the scales differ, so many complete trainings must show so high a correlation. Unrelated
# reports would pass about one time in ten, and fail again as more trainings complete.
_FEWEST, _CORRELATION = 5, 0.8
_CAUTION = 3  # Only trainings that report well complete, so they understate how far the two differ.


class ReportScale(NamedTuple):
    """A rising map from final losses to reports. It has no knots where the two are the same.

    Attributes
    ----------
    sign : int
        -1 if higher reports go with lower final losses.
    margin : float
        By how much a good training's last report may be worse than its final loss implies.
    proven : bool
        Whether there is evidence enough to stop a training for its reports.
    """

    finals: Sequence[float] = ()
    reports: Sequence[float] = ()
    sign: int = 1
    margin: float = 0.0
    proven: bool = True

    def place(self, loss: float) -> float:
        """Give a final loss on the scale of the reports."""
        finals, reports = self.finals, self.reports
        if not finals or loss == math.inf:
            return loss
        slope = (reports[-1] - reports[0]) / (finals[-1] - finals[0]) if len(finals) > 1 else 1
        beyond = loss - min(max(loss, finals[0]), finals[-1])
        return float(np.interp(loss, finals, reports)) + slope * beyond


def learn_scale(outcomes: Sequence[Outcome]) -> ReportScale | None:
    """Match final losses to last reports by rank. Give None if the reports do not foretell them."""
    curves = ((each.loss, each.learning_curve) for each in outcomes if each.loss < math.inf)
    ends = [(loss, curve.losses) for loss, curve in curves if curve and curve.complete]
    if all(loss in reports for loss, reports in ends):
        return ReportScale()
    finals, lasts = np.array(sorted((loss, reports[-1]) for loss, reports in ends)).T
    proven = len(ends) >= _FEWEST
    for sign in (1, -1) if proven else (1,):
        with np.errstate(all="ignore"):  # Either may be constant, or too large to square.
            reports, levels = _merge_ties(np.sort(sign * lasts), finals)
            levels, reports = _merge_ties(levels, reports)
            scale = ReportScale(levels.tolist(), reports.tolist(), sign, proven=proven)
            implied = [scale.place(final) for final in finals]
            if len(ends) == 1 or np.corrcoef(implied, sign * lasts)[0, 1] >= _CORRELATION:
                return scale._replace(margin=_CAUTION * _misfit(finals, lasts))
    return None


def _misfit(finals: Array, lasts: Array) -> float:
    """Give the most by which a good training's last report is off its two neighbours' line."""
    good = range(1, min(len(finals) // 2 + 1, len(finals) - 1))
    lines = [np.interp(finals[i], finals[[i - 1, i + 1]], lasts[[i - 1, i + 1]]) for i in good]
    return float(np.abs(lasts[good] - lines).max(initial=0))


def _merge_ties(keys: Array, values: Array) -> tuple[Array, Array]:
    """Give the distinct keys, and the mean of each one's values."""
    distinct, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return distinct, np.bincount(groups, values / counts[groups]).astype(float)
