"""What the sampler stores in a study, as small pieces of JSON. See docs/optuna.md."""

from collections.abc import Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial

from dfo_tune.types import Array
from dfo_tune_optuna.private import Store

VERSION = 1
_STUDY, _PLAN, _SAMPLE = "dfo_tune", "dfo_tune:plan", "dfo_tune:sample"
_COORDINATES = 64  # In one attribute, since SQL storages allow each 2,048 characters.


class PlannedQuery(NamedTuple):
    """The query that a trial was meant to evaluate."""

    search: str  # The fingerprint of the search, without which the point means nothing.
    point: Array
    sample: int


class Use(NamedTuple):
    """The seed or the fold that a trial's objective asked for. With both, `sample` is the fold."""

    sample: int
    n_folds: int | None
    seed: int | None = None

    def answer(self, n_folds: int | None) -> int:
        """Give the seed, or one of so many folds."""
        if n_folds is None:
            return self.sample if self.seed is None else self.seed
        return self.sample % n_folds


def share_seed(store: Store, own: int) -> int:
    """Give the study's seed, which is this one if it had none. All its workers then use it."""
    if (note := store.study_attribute(_STUDY)) is not None:
        return int(_checked(note)["seed"])
    store.set_study_attribute(_STUDY, {"version": VERSION, "seed": own})
    return own


def write_plan(store: Store, trial: FrozenTrial, plan: PlannedQuery) -> None:
    point = plan.point.tolist()
    first, *rest = (point[i : i + _COORDINATES] for i in range(0, len(point), _COORDINATES))
    for number, part in enumerate(rest, start=1):  # Readers start from the head, so it comes last.
        store.set_trial_attribute(trial, f"{_PLAN}:{number}", part)
    head = {"search": plan.search, "n": len(point), "point": first, "sample": plan.sample}
    store.set_trial_attribute(trial, _PLAN, {"version": VERSION, **head})


def read_plan(trial: FrozenTrial) -> PlannedQuery | None:
    attributes = trial.system_attrs
    if _PLAN not in attributes:
        return None
    head, parts = _checked(attributes[_PLAN]), count(1)
    point = list(head["point"])
    while len(point) < head["n"]:
        point += attributes[f"{_PLAN}:{next(parts)}"]
    return PlannedQuery(head["search"], np.array(point, float), head["sample"])


def write_use(store: Store, trial: FrozenTrial, use: Use) -> None:
    store.set_trial_attribute(trial, _SAMPLE, use_attributes(use)[_SAMPLE])


def use_attributes(use: Use) -> dict[str, Any]:
    note = {"version": VERSION, "sample": use.sample, "n_folds": use.n_folds}
    return {_SAMPLE: note if use.seed is None else note | {"seed": use.seed}}


def read_use(trial: FrozenTrial) -> Use | None:
    if _SAMPLE not in trial.system_attrs:
        return None
    note = _checked(trial.system_attrs[_SAMPLE])
    return Use(note["sample"], note["n_folds"], note.get("seed"))


def _checked(note: Mapping[str, Any]) -> Mapping[str, Any]:
    if note["version"] > VERSION:
        raise ValueError(
            f"The study holds DFOSampler's notes in format {note['version']}, and this dfo-tune "
            f"reads up to {VERSION}. Upgrade dfo-tune."
        )
    return note
