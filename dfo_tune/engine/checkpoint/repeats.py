"""The check that a checkpoint's results still hold: some are repeated, and compared.

Two repeats that agree with their records end the check. After a disagreement it goes on as a
sequential test (Wald 1945). If nothing has changed, a record and two repeats of it are
exchangeable, so under any noise the record lies apart from both at most one time in three. The
weights below make the exponential of the evidence a supermartingale at that rate. Noise alone
then reaches `_REFUSED` in about e^-8 of the checks that have enough records (Ville's inequality).
Where no noise is declared and repeats show none, a difference weighs more, and the bound is lost.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from fractions import Fraction
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from dfo_tune.types import Array

_ACCEPTED, _REFUSED = -3.0, 8.0  # Bounds on the evidence, a log of the odds on a change.
_MOST_TURNS = 40
_NOISE_FACTOR = 3.0  # Noise explains a gap of up to this many times that between two repeats.
_FEWEST_PAIRS = 3  # With fewer, one rare cost would be their median.
_FIRST_PROBES = 5  # Their differences give an output's scale. Later ones lie ever closer together.
# Rounding may change a value by a share of itself: more in sums of single precision, and less in
# double. The former counts only between two shares of the scale, as a value may be 0 or an offset.
_SINGLE, _DOUBLE, _OF_SCALE = 1e-5, 1e-12, (1e-9, 1e-2)
_MOST_COUNTED = 10**5  # The largest denominator of a value that is taken for a ratio of counts.
_HUGE = 1e150  # It stands for infinity, so that differences are defined.


class Probe(NamedTuple):
    """A recorded evaluation. `repeat` gives its outputs anew, or else why it failed."""

    name: str
    recorded: Array
    repeat: Callable[[], Array | str]


class _Finding(Enum):
    """What repeats say of a record, with its weight as evidence of a change."""

    EXPLAINED = -2.0  # Noise explains any difference.
    EQUAL = -0.5  # A changed score that takes few values is often equal too.
    UNCLEAR = 0.0
    APART = 1.0
    REPRODUCED = 3.0  # It takes three, since a record may hold a rare cost that is undeclared.


def find_change(
    probes: Sequence[Probe],
    *,
    exact: bool,
    pairs: Sequence[tuple[Array, Array]] = (),
    flaky: bool = False,
    thorough: bool = False,
) -> str | None:
    """Describe a result that no longer holds, or give None if all seem to.

    Parameters
    ----------
    probes : sequence of Probe
        In the order in which to repeat them. One reproducible difference in the first is enough.
    exact : bool
        Whether an evaluation is declared to give the same every time.
    pairs : sequence
        Recorded outputs that differ by noise alone. They save a second repeat.
    flaky : bool
        Whether evaluations have failed before, so that a failure may be no change.
    thorough : bool
        Whether there is reason for doubt, so that two agreements are not enough.
    """
    if len(probes) < (1 if exact else 2):  # Noise may have made any single record.
        return None
    judge, evidence = _Judge(probes, pairs, exact=exact, flaky=flaky), 0.0
    for turn, i in enumerate(islice(cycle(range(len(probes))), _MOST_TURNS)):
        finding = judge.repeat(i)
        evidence += finding.value
        if evidence >= _REFUSED or (finding is _Finding.REPRODUCED and not i):
            return judge.describe(i)
        thorough |= finding.value >= 0
        if evidence <= _ACCEPTED or (not thorough and turn + 1 == min(len(probes), 2)):
            break
    return None


class _Judge:
    def __init__(
        self,
        probes: Sequence[Probe],
        pairs: Sequence[tuple[Array, Array]],
        *,
        exact: bool,
        flaky: bool,
    ) -> None:
        self._probes, self._exact, self._flaky = probes, exact, flaky
        self._recorded = recorded = _bounded(np.array([probe.recorded for probe in probes]))
        self._repeats: list[list[Array]] = [[] for _ in probes]
        self._failure = ""
        gaps = np.sort(np.abs(recorded[:_FIRST_PROBES] - recorded[0]), axis=0)
        scale = gaps[len(gaps) // 2]
        self._scale = np.where(scale > 0, scale, np.abs(recorded).max(axis=0))
        self._noise = 0.0
        if len(pairs) >= _FEWEST_PAIRS:
            self._noise = float(np.median([self._gaps(*map(_bounded, p)).max() for p in pairs]))

    def repeat(self, i: int) -> _Finding:
        """Repeat a probe until it agrees with its record, twice at most, and once more to be sure.

        Equal repeats show that there is no noise only if they are unlikely to be equal by chance.
        """
        recorded, repeats = self._recorded[i], self._repeats[i]
        for n_calls in (1, 2, 3):
            if isinstance(outputs := self._probes[i].repeat(), str):
                self._failure = f"now fails: {outputs}"
            elif outputs.shape != recorded.shape:
                self._failure = "now gives another number of outputs."
            else:
                repeats.append(_bounded(outputs))
            if not repeats:
                if n_calls > 1 and (self._flaky or not self._exact):
                    return _Finding.APART
                continue
            gap = min(self._gaps(recorded, each).max() for each in repeats)
            spread = max(self._gaps(repeats[0], each).max() for each in repeats)
            if gap <= _NOISE_FACTOR * max(spread, self._noise):
                return _Finding.EQUAL if self._exact and not spread else _Finding.EXPLAINED
            if len(repeats) > 1 and (spread or not self._exact or self._is_coarse(i)):
                return _Finding.APART
        return _Finding.UNCLEAR if len(repeats) == 1 else _Finding.REPRODUCED

    def describe(self, i: int) -> str:
        name, recorded, repeats = self._probes[i].name, self._recorded[i], self._repeats[i]
        if not repeats:
            return f"{name} succeeded, and {self._failure.strip().removesuffix('.')}"
        j = self._gaps(recorded, repeats[-1]).argmax()
        where = " as one of its outputs" if j else ""
        return f"{name} gave {recorded[j]:.9g}{where}, and now gives {repeats[-1][j]:.9g}"

    def _gaps(self, these: Array, those: Array) -> Array:
        """Give each output's difference beyond rounding, in units of its scale."""
        size, (least, most) = np.abs(these), _OF_SCALE
        at_zero = least * np.minimum(self._scale, 1)  # A large scale may be that of a penalty.
        rounding = np.clip(_SINGLE * size, at_zero, most * self._scale) + _DOUBLE * size
        return np.maximum(np.abs(these - those) - rounding, 0) / np.maximum(self._scale, 1 / _HUGE)

    def _is_coarse(self, i: int) -> bool:
        """Say whether the outputs that differ take few values, as an accuracy or a count does."""
        new = self._repeats[i][0]
        return all(
            new[j] in self._recorded[:, j] or all(map(_is_ratio, self._recorded[:, j]))
            for j in np.flatnonzero(self._gaps(self._recorded[i], new))
        )


def _is_ratio(value: float) -> bool:
    return abs(Fraction(value).limit_denominator(_MOST_COUNTED) - value) <= 4 * np.spacing(
        abs(value)
    )


def _bounded(outputs: Array) -> Array:
    return np.clip(np.nan_to_num(outputs, nan=_HUGE), -_HUGE, _HUGE)
