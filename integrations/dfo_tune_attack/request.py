"""The arguments of `attack` that mean the same for every kind of input."""

import math
from typing import Any, NamedTuple

from dfo_tune.checks import check_choice, check_count, is_number, read_number, unknown_name
from dfo_tune.engine.run import Seed, read_seed
from dfo_tune.methods.base import Method
from dfo_tune.methods.jobs import BALLS, SPARSE_NORMS
from dfo_tune_attack.outputs import OUTPUT_KINDS

NORMS = *BALLS, *SPARSE_NORMS


class Radii(NamedTuple):
    """The distances that matter.

    Attributes
    ----------
    eps : float, tuple of float or None
        As it was given.
    smallest : float
        An input's search ends with an example within this.
    largest : float
        An example beyond this does not count.
    """

    eps: float | tuple[float, ...] | None
    smallest: float
    largest: float

    @property
    def minimizing(self) -> bool:
        """Whether a search goes on after its first example."""
        return self.smallest < self.largest

    @property
    def unfound(self) -> float:
        """The distance that is reported for an input without an example."""
        return 0.0 if isinstance(self.eps, float) else math.inf


class ThreatOptions(NamedTuple):
    """The rest of the threat model as it was given. Only the inputs show whether it is sound."""

    bounds: Any
    mask: Any
    scale: Any
    levels: Any
    freeze: Any
    direction: Any
    reference: Any

    @property
    def default_bounds(self) -> bool:
        return isinstance(self.bounds, str) and self.bounds == "auto"


class AttackOptions(NamedTuple):
    """Checked arguments. `outputs` is None where it is to be guessed."""

    radii: Radii
    norm: str
    method: str | Method
    feedback: str
    max_queries: int
    outputs: str | None
    batch_size: int | None
    keep_inputs: bool
    seed: int
    progress: bool


def read_request(
    *,
    eps: Any,
    norm: str,
    method: str | Method,
    feedback: str,
    max_queries: int,
    outputs: str,
    batch_size: int | None,
    keep_inputs: bool,
    seed: Seed,
    progress: bool,
) -> AttackOptions:
    check_choice("outputs", outputs, ["auto", *OUTPUT_KINDS])
    check_choice("feedback", feedback, ["scores", "labels"])
    if str(norm).lower() not in NORMS:
        raise unknown_name("norm", norm, NORMS)
    return AttackOptions(
        radii=_read_radii(eps, norm.lower()),
        norm=norm.lower(),
        method=method.lower() if isinstance(method, str) else method,
        feedback=feedback,
        max_queries=check_count("max_queries", max_queries),
        outputs=None if outputs == "auto" else outputs,
        batch_size=None if batch_size is None else check_count("batch_size", batch_size),
        keep_inputs=keep_inputs,
        seed=read_seed(seed),
        progress=progress,
    )


def is_list(eps: Any) -> bool:
    return isinstance(eps, list | tuple | range) or getattr(eps, "ndim", 0) == 1


def read_radius(value: Any) -> float:
    radius = read_number(value) if hasattr(value, "ndim") else value
    if not (is_number(radius) and 0 <= float(radius) < math.inf):  # type: ignore[arg-type]
        raise ValueError(
            f"eps must be a finite number of at least 0, or a list of them, got {value!r:.80}. "
            "For features in different units, give scale= too."
        )
    return float(radius)  # type: ignore[arg-type]


def _read_radii(eps: Any, norm: str) -> Radii:
    if eps is None:
        return Radii(None, 0.0, math.inf)
    radii = sorted(map(read_radius, eps if is_list(eps) else [eps]))
    if not radii:
        raise ValueError("eps is an empty list. Give some radii, or None for the least distance.")
    if len(set(radii)) < len(radii):
        raise ValueError(
            "eps repeats a value, but a list is of radii to compare. For one limit for each "
            "feature, give eps=1 and the limits as scale=."
        )
    if norm in SPARSE_NORMS and (broken := [each for each in radii if not each.is_integer()]):
        meaning = "a number of pixels or columns" if norm == "l0" else "a square's side in pixels"
        raise ValueError(f"With norm={norm!r}, eps is {meaning}. {broken[0]:g} is not whole.")
    smallest = next((each for each in radii if each > 0), 0.0)
    return Radii(tuple(radii) if is_list(eps) else radii[0], smallest, radii[-1])
