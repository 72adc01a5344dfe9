"""Fit each model family with many settings on the development tables, for learn_priors.py.

Each table first gets random settings of its own. The best of each table, and the optimum of the
mean response, are then fitted on all the tables, and for some families a second such set.
Fits that the output holds are skipped.
"""

import argparse
import json
import time
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import clone, metrics
from threadpoolctl import threadpool_limits

from benchmarks.priors.learn_priors import nominees, read_fits, refinements
from benchmarks.priors.subjects import SUBJECTS, Subject, explored_ranges
from benchmarks.tabular.tables import DEVELOPMENT, Table, load_table
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.auto.calibration import calibrate
from dfo_tune_sklearn.auto.scaling import SmoothScaler
from dfo_tune_sklearn.boosting.curves import Allowance, CurveMonitor
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import stage_rounds
from dfo_tune_sklearn.pipelines import StepInput
from dfo_tune_sklearn.predictions import PredictionScorer, log_loss, loss_of, score_stage
from dfo_tune_sklearn.spaces.built_in import ROUNDS

_VALIDATION_ROWS = 2500


@cache
def prepare(name: str, rows: int, scaled: bool) -> Table:
    X, y, X_test, y_test, regression = load_table(name, 0, rows)
    X, X_test = X.to_numpy(np.float32), X_test.to_numpy(np.float32)[:_VALIDATION_ROWS]
    y_test = y_test[:_VALIDATION_ROWS]
    if scaled:
        scaler = SmoothScaler().fit(X)
        X, X_test = scaler.transform(X), scaler.transform(X_test)
    if regression:
        y, y_test = (y - y.mean()) / y.std(), (y_test - y.mean()) / y.std()
    return Table(X, y, X_test, y_test, regression)


def validation_loss(model: Any, table: Table, seconds: float) -> tuple[float, int]:
    """Give a model's loss, which for a booster is at its best rounds, and those rounds."""
    if (booster := find_booster(model)) is None:
        model.fit(table.X, table.y)
        if table.regression:
            return table.test_loss(model), 0
        if not hasattr(model, "predict_proba"):
            return 1 - model.score(table.X_test, table.y_test), 0
        chances = model.predict_proba(table.X_test)  # Calibrated, as in an ensemble.
        return log_loss(table.y_test, calibrate(chances, table.y_test, None)(chances), None), 0
    name = booster.rounds_name
    ranges = stage_rounds(model, {name: ROUNDS}, {})
    stages = ranges[name][0]
    classes = None if table.regression else np.unique(table.y)
    scorer = PredictionScorer(metrics.get_scorer(table.scoring), table.y_test, classes, {})
    start = time.perf_counter()
    score = partial(score_stage, [scorer])
    monitor = CurveMonitor(stages.rounds, [], score, loss_of, Allowance(seconds), start)
    model.set_params(**{name: stages.rounds[-1]})
    booster.fit_stages(StepInput(table.X, table.y, {}), [table.X_test], table.y_test, monitor)
    return -max(monitor.curve()["test"]), monitor.best_rounds


def explore(subject: Subject, estimator: Any, tables: dict[str, Table], output: Path) -> None:
    kind, space = type(estimator).__name__, ParameterSpace(explored_ranges(estimator))

    def fit(name: str, settings: list[dict[str, Any]], shared: int) -> None:
        fits = [fit for fit in read_fits(output, kind) if fit["shared"] == shared]
        for params in settings[sum(fit["table"] == name for fit in fits) :]:
            model, start = clone(estimator).set_params(**params), time.process_time()
            loss, rounds = validation_loss(model, tables[name], subject.seconds)
            line = {"estimator": kind, "table": name, "shared": shared, "params": params}
            line |= {"loss": loss, "rounds": rounds, "seconds": time.process_time() - start}
            with output.open("a") as file:
                print(json.dumps(line), file=file)

    for seed, name in enumerate(tables):
        points = np.random.default_rng(seed).random((subject.n_random, space.n))
        fit(name, [space.decode(point) for point in points], shared=0)
    passes = [(nominees, subject.n_shared), (refinements, subject.n_refined)]
    for shared, (choose, count) in enumerate(passes, 1):
        earlier = [fit for fit in read_fits(output, kind) if fit["shared"] < shared]
        settings = choose(space, earlier, count) if count else []
        for name in tables:
            fit(name, settings, shared)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a JSON Lines file for the fits")
    parser.add_argument("--families", choices=SUBJECTS, nargs="+", default=list(SUBJECTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    options.output.touch()
    with threadpool_limits(1):
        for subject in map(SUBJECTS.get, options.families):
            tables = {n: prepare(n, subject.rows, subject.scaled) for n in DEVELOPMENT}
            for regression, estimator in enumerate(subject[:2]):
                own = {n: table for n, table in tables.items() if table.regression == regression}
                explore(subject, estimator, own, options.output)


if __name__ == "__main__":
    main()
