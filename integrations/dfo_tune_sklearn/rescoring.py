"""Checking the staged scores of a checkpoint whose release did not, by plain fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfo_tune.engine.history import Record
from dfo_tune.engine.run import Run
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.fits import ROUNDING, FitRequest, Fitter
from dfo_tune_sklearn.predictions import score_list
from dfo_tune_sklearn.resources import Subsets
from dfo_tune_sklearn.results import candidate_rows


def rescore(
    run: Run, fitter: Fitter, subsets: Subsets, params: Sequence[Mapping[str, Any]], winner: int
) -> None:
    """Fit the winner plainly, and if it scores otherwise, all the candidates.

    The `params` are those of `cv_results_`, in which the rounds have been chosen.
    """
    rows = candidate_rows(run.records)
    staged = [i for i, each in enumerate(run.records) if "curve" in (each.outcome.outputs or {})]

    def refitted(i: int) -> tuple[Record, bool]:
        _, point, number, old, level = record = run.records[i]
        own, found = dict(params[rows[i]]), find_stages(run.problem.space.decode(point))
        assert found is not None
        assert old.outputs is not None
        new, curve = fitter(FitRequest.on(subsets, own, number, level)), old.outputs["curve"]
        if new.outputs is None or (rounds := own[found[0]]) not in curve["rounds"]:
            return record._replace(outcome=new), False
        stage = curve["rounds"].index(rounds)
        scores = {part: [new.outputs[part]] for part in ("test", "train") if part in curve}
        staged_scores, plain = score_list(curve["test"][stage]), score_list(new.outputs["test"])
        same = np.allclose(staged_scores, plain, ROUNDING, 0)
        outputs = {**old.outputs, "curve": {"rounds": [rounds], **scores}}
        return record._replace(outcome=old._replace(outputs=outputs)), same

    checked = {i: refitted(i) for i in staged if rows[i] == winner}
    if not checked or not all(same for _, same in checked.values()):
        for i in staged:
            run.records[i] = (checked.get(i) or refitted(i))[0]
