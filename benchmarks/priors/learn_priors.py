"""Learn each estimator's portfolio and surrogate prior from the fits of explore.py."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.kernel_ridge import KernelRidge

from benchmarks.priors.subjects import SUBJECTS, explored_ranges
from dfo_tune.numerics.gaussian_process.warping import Warp
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.spaces.priors import quadratic_terms, read_settings

_RIDGE = 0.3
_PORTFOLIO = 8
_COST_WEIGHT = 0.25  # The first setting may have about this much more error for 1/e of the time.
_DISTINCT = 0.17  # The root mean square of two settings' differences, as shares of the ranges.
_RATIO_WEIGHT = 8
_LEAST_GAIN = 0.01
_LEAST_GAP = 0.005  # Of a loss. Where all settings are this alike, the table says little.

Fit = dict[str, Any]


def read_fits(path: Path, estimator: str) -> list[Fit]:
    fits = [json.loads(line) for line in path.read_text().splitlines() if f'"{estimator}"' in line]
    return [
        fit | {"params": read_settings(fit["params"]), "shared": int(fit["shared"])} for fit in fits
    ]


def regress(terms: np.ndarray, values: np.ndarray, tables: list[str]) -> np.ndarray:
    """Fit a ridge regression in which each table has a level of its own."""
    frame = pd.DataFrame(np.column_stack([terms, values]))
    centred = (frame - frame.groupby(np.array(tables)).transform("mean")).to_numpy()
    A, b = centred[:, :-1], centred[:, -1]
    return np.linalg.solve(A.T @ A + _RIDGE * np.eye(A.shape[1]), A.T @ b)


def warped_losses(fits: list[Fit]) -> np.ndarray:
    """Give the losses as the surrogate sees them, table by table."""
    losses = pd.DataFrame(fits).groupby("table")["loss"]
    return losses.transform(lambda own: Warp(own.to_numpy())(own.to_numpy())).to_numpy()


def nominees(space: ParameterSpace, fits: list[Fit], count: int) -> list[dict[str, Any]]:
    """Give the settings to fit on every table: optima of the mean response, and tables' winners."""
    tables = [fit["table"] for fit in fits]
    terms = quadratic_terms(np.array([space.nearest(fit["params"]) for fit in fits]))
    losses, costs = warped_losses(fits), np.log([fit["seconds"] for fit in fits])
    rng = np.random.default_rng(0)
    points = space.snap(rng.uniform(-0.05, 1.05, (20_000, space.n)))
    grid = quadratic_terms(points)
    response, cost = grid @ regress(terms, losses, tables), grid @ regress(terms, costs, tables)
    chosen = [points[(response + weight * cost).argmin()] for weight in (0.6, 0.25, 0.0)]
    # A table's own optimum, near its winner, under a response that leans on the mean one.
    residuals = losses - terms @ regress(terms, losses, tables)
    optima = []
    for table in dict.fromkeys(tables):
        own = np.flatnonzero(np.array(tables) == table)
        correction = grid @ regress(terms[own], residuals[own], [table] * len(own))
        winner = space.nearest(fits[own[losses[own].argmin()]]["params"])
        distance = ((points - winner) ** 2).sum(axis=1)
        optima.append(points[(response + correction + 0.2 * cost + distance).argmin()])
    while optima and len(chosen) < count:  # The most distinct of them.
        gaps = np.linalg.norm(np.array(optima)[:, None] - np.array(chosen), axis=-1).min(axis=1)
        chosen.append(optima.pop(gaps.argmax()))
    return _settings(space, chosen)


def refinements(space: ParameterSpace, fits: list[Fit], count: int) -> list[dict[str, Any]]:
    """Give more settings to fit on every table: portfolios for a model of each table's response."""
    frame = _with_errors(fits)
    known, tables = np.array([space.nearest(fit["params"]) for fit in fits]), list(frame["table"])
    points = space.snap(np.random.default_rng(1).uniform(-0.05, 1.05, (8000, space.n)))

    def predict(values: np.ndarray) -> np.ndarray:
        """Fit one quadratic to all the tables, and a Gaussian process to what each leaves."""
        coefficients, rows = regress(quadratic_terms(known), values, tables), []
        residuals = values - quadratic_terms(known) @ coefficients
        for own in frame.groupby("table").indices.values():
            level = residuals[own].mean()
            process = KernelRidge(alpha=0.15, kernel="rbf", gamma=0.8)
            rows.append(level + process.fit(known[own], residuals[own] - level).predict(points))
        return quadratic_terms(points) @ coefficients + np.array(rows)

    errors, costs = (predict(frame[name].to_numpy()) for name in ("error", "cost"))
    weights = _COST_WEIGHT / 3, 1.5 * _COST_WEIGHT
    chosen = [i for weight in weights for i in _greedy(errors, costs, count // 2, weight)]
    return _settings(space, list(points[chosen]))


def _settings(space: ParameterSpace, points: list[np.ndarray]) -> list[dict[str, Any]]:
    settings = [
        {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in space.decode(p).items()}
        for p in points
    ]
    return list({repr(params): params for params in settings}.values())


def _with_errors(fits: list[Fit]) -> pd.DataFrame:
    """Add errors, which are 0 at a table's best loss and 1 at its median, and log time ratios."""
    frame = pd.DataFrame(fits)
    by_table = frame.groupby("table")
    best, usual = by_table["loss"].transform("min"), by_table["loss"].transform("median")
    return frame.assign(
        error=((frame["loss"] - best) / (usual - best + _LEAST_GAP * usual + 1e-12)).clip(upper=2),
        cost=np.log(frame["seconds"] / by_table["seconds"].transform("median")),
    )


def _greedy(
    errors: np.ndarray, costs: np.ndarray, count: int, weight: float, alike: Any = None
) -> list[int]:
    """Add, each time, the column that most lowers the mean over tables of the least error so far.

    That is the rule of Salinas and Erickson (2024). Here a setting's time also counts against it,
    most of all early in the list, so that a short search gets a good answer too.
    """
    chosen, least = [], np.full((len(errors), 1), np.inf)
    for place in range(count):
        penalties = weight * np.logaddexp(costs, -1).mean(axis=0) / (place + 1) ** 1.3
        merits = np.minimum(errors, least).mean(axis=0) + penalties
        merits[chosen] = np.inf
        if alike is not None and chosen:  # Nor is one taken that repeats another, or gains nothing.
            gains = (least - np.minimum(errors, least)).mean(axis=0)
            merits[alike[chosen].any(axis=0) | (gains < _LEAST_GAIN)] = np.inf
            if merits.min() == np.inf:
                break
        chosen.append(int(merits.argmin()))
        least = np.minimum(least, errors[:, chosen[-1:]])
    return chosen


def portfolio(space: ParameterSpace, fits: list[Fit]) -> list[dict[str, Any]]:
    """Choose among the settings that were fitted on every table."""
    shared = _with_errors(fits).query("shared > 0")
    shared["setting"] = shared["params"].map(json.dumps)
    errors, costs = (
        shared.pivot_table(name, "table", "setting").dropna(axis=1) for name in ("error", "cost")
    )
    settings = [json.loads(text) for text in errors.columns]
    # A search sets a booster's rate by its time, so settings that differ only in that are alike.
    unrated = [read_settings(each) | {"learning_rate": None} for each in settings]
    points = np.array([space.nearest(each) for each in unrated])
    alike = cdist(points, points) < _DISTINCT * np.sqrt(space.n)
    count = min(_PORTFOLIO, (len(settings) + 1) // 2)
    return [
        settings[i]
        for i in _greedy(errors.to_numpy(), costs.to_numpy(), count, _COST_WEIGHT, alike)
    ]


def best_single(fits: list[Fit]) -> dict[str, Any]:
    """Give the setting to use alone. An error hides how bad a bad loss is, so ratios count too."""
    frame = _with_errors(fits)
    ratios = np.log(frame["loss"] / frame.groupby("table")["loss"].transform("min") + 1e-12)
    merits = (frame["error"] + _RATIO_WEIGHT * ratios.clip(upper=0.5))[frame["shared"] > 0]
    return json.loads(merits.groupby(frame["params"].map(json.dumps)).mean().idxmin())


def length_factors(points: np.ndarray, losses: np.ndarray, tables: list[str]) -> np.ndarray:
    """Give a longer scale to a parameter that explains less of the loss within tables."""
    n, effects = points.shape[1], []
    terms = np.hstack([points - 0.5, (points - 0.5) ** 2])
    for table in dict.fromkeys(tables):
        own = np.array(tables) == table
        parts = terms[own] * regress(terms[own], losses[own], [table] * own.sum())
        effects.append((parts[:, :n] + parts[:, n:]).var(axis=0))
    importance = np.mean(effects, axis=0)
    return (importance.mean() / importance) ** 0.35


def learn(estimator: Any, fits: list[Fit]) -> dict[str, Any]:
    ranges = explored_ranges(estimator)
    space, tables = ParameterSpace(ranges), [fit["table"] for fit in fits]
    points = np.array([space.nearest(fit["params"]) for fit in fits])
    terms, losses, settings = (
        quadratic_terms(points),
        warped_losses(fits),
        portfolio(space, fits),
    )
    trend = regress(terms, losses, tables)
    heads = [space.nearest(read_settings(each)) for each in settings]
    trend[0] -= (quadratic_terms(np.array(heads)) @ trend).mean()  # A search begins among those.
    log_cost = regress(terms, np.log([fit["seconds"] for fit in fits]), tables)
    varying, best = space.columns(), best_single(fits)
    lengths = length_factors(points, losses, tables).round(2).tolist()
    return {
        "ranges": {
            name: {"values": each} if isinstance(each, list) else asdict(each)
            for name, each in ranges.items()
            if name in varying
        },
        "portfolio": [{name: each[name] for name in varying} for each in settings],
        "best": {name: best[name] for name in varying},
        "lengths": dict(zip(varying, lengths, strict=True)),
        "trend": trend.round(2).tolist(),
        "log_cost": log_cost.round(2).tolist(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fits", type=Path, help="the output of explore.py")
    parser.add_argument(
        "output", type=Path, help="integrations/dfo_tune_sklearn/spaces/priors.json"
    )
    options = parser.parse_args()
    lines = []
    for estimator in (each for subject in SUBJECTS.values() for each in subject[:2]):
        name = type(estimator).__name__
        if any(fit["shared"] for fit in read_fits(options.fits, name)):
            lines.append(f'"{name}": {json.dumps(learn(estimator, read_fits(options.fits, name)))}')
    body = ",\n".join(lines)
    options.output.write_text(f'{{"version": 1, "estimators": {{\n{body}\n}}}}\n')


if __name__ == "__main__":
    main()
