"""One search over model families: its splits, its run, and the ensemble at its end."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.run import Run, read_seed
from dfo_tune.engine.session import window_for
from dfo_tune.engine.workers.pool import Placement, read_placement
from dfo_tune.methods.portfolios.alternatives import AlternativesBandit
from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.threads import BLAS_RESTORED, SharedContext
from dfo_tune.types import Array, Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.auto.assembly import Assembly, Mix, RefitBudget
from dfo_tune_sklearn.auto.candidates import ModelStore, collect
from dfo_tune_sklearn.auto.encoding import Features, Layout
from dfo_tune_sklearn.auto.ensemble import Ensemble
from dfo_tune_sklearn.auto.families import Family, Shape
from dfo_tune_sklearn.auto.importance import permutation_importance
from dfo_tune_sklearn.auto.intervals import Intervals, fit_intervals
from dfo_tune_sklearn.auto.out_of_fold import OutOfFoldFitter
from dfo_tune_sklearn.auto.planning import TOO_FEW_TO_TUNE, Task, default_families, make_plan
from dfo_tune_sklearn.auto.scoring import Metric
from dfo_tune_sklearn.auto.splitting import make_splits, wants_single_split
from dfo_tune_sklearn.auto.stored import MODELS, migrate
from dfo_tune_sklearn.auto.targets import Targets
from dfo_tune_sklearn.auto.training_set import TrainingSet
from dfo_tune_sklearn.cross_validation import check_max_fits, cross_validate, refit_cost
from dfo_tune_sklearn.identity import identify
from dfo_tune_sklearn.prefix_cache import PrefixCache
from dfo_tune_sklearn.resources import Resource, Subsets
from dfo_tune_sklearn.results import report_failures

_LARGE = 5_000_000  # Cells. From here, cores serve one fit as threads and do not copy the data.
_CACHE_BYTES = 128 * 2**20  # On a table too large for it, the views are a small part of a fit.
_NO_REFIT = 0.9  # A model that was trained on this share of the rows is used as it is.
_DISTINCT_SAMPLE = 2000  # Rows among which distinct ones are counted.
_HURRIED_SECONDS = 2.0  # For the refits, after Ctrl-C.
_LIBRARIES = "sklearn|scipy|numpy|lightgbm|xgboost|catboost"
# As shares of the time limit:
_IMPORTANCE = 0.015
_LEAST_FOR_REFITS = 0.15  # A resumed search has lost its models, and may have spent its time.


class Options(NamedTuple):
    """Those of the two estimators' parameters that the search reads."""

    max_time: float | None
    scoring: Any
    cv: Any
    models: Mapping[str, Family] | None
    max_fits: int
    n_jobs: int | None
    checkpoint: Any
    progress: bool
    random_state: Any


class Answer(NamedTuple):
    """What a search leaves. `mix` has the out-of-fold predictions for `rows`."""

    ensemble: Ensemble
    mix: Mix
    rows: Indices
    leaderboard: list[dict[str, Any]]
    importance: dict[int, float]
    intervals: Intervals | None
    assembly: Assembly


class FamilySearch:
    """Sets up a run on an encoded table. Whatever is wrong shows here, before any fit."""

    def __init__(
        self,
        options: Options,
        features: Features,
        layout: Layout,
        targets: Targets,
        metric: Metric,
        started: float,
    ) -> None:
        X, y, classes, weights = features.matrix, targets.y, targets.classes, targets.weights
        checkpoint, advice = migrate(options.checkpoint)
        self._options, stored = options, stored_header(checkpoint)
        seeded = isinstance(options.random_state, int | np.integer)
        seed = stored.seed if stored and not seeded else read_seed(options.random_state)
        cores = read_placement(options.n_jobs, None, None).n_workers
        self._placement = Placement(1 if X.size >= _LARGE else cores)

        shape = Shape(len(X), X.shape[1], 0 if classes is None else len(classes))
        single = wants_single_split(shape, options.max_time and cores * options.max_time)
        single = stored.search["noise"][1] == 1 if stored else single
        self._splits = make_splits(options.cv, single, targets, seed)
        shape = shape._replace(rows=min(len(train) for train, _ in self._splits))
        self.n_splits = len(self._splits)
        check_max_fits(options.max_fits, self.n_splits)

        with _QUIET:
            self._data = data = TrainingSet(features, layout, y, weights, metric, seed)
            self._check_scorer()
        n_distinct = len(X) if len(X) > _DISTINCT_SAMPLE else _count_distinct(X, y)
        self._tuned = n_distinct > TOO_FEW_TO_TUNE
        task = Task(
            shape=shape,
            y=data.working,
            labels=[] if classes is None else classes.tolist(),
            objective=metric.objective,
            n_splits=self.n_splits,
            seed=seed,
            tuned=self._tuned,
            weighted=weights is not None,
            advice=advice,
        )
        problem, recipes = make_plan(options.models or default_families(shape, n_distinct), task)
        if weights is not None:
            _warn_of_unweighted(options, [*recipes], private.scorer_takes_weights(metric.scorer))
        nearly_all = shape.rows >= _NO_REFIT * len(X) and targets.times is None
        self._fitter = OutOfFoldFitter(
            next(iter(recipes.values())).model,
            features,
            y,
            metric.criterion,
            self.n_splits,
            fit_params={"sample_weight": weights},
            cache=PrefixCache(_CACHE_BYTES),
            data=data,
            splits=self._splits,
            recipes=recipes,
            threads=cores // self._placement.n_workers,
            keeps_models=self.n_splits == 1 and nearly_all,
        )

        self._refit_cost = refit_cost(X, self._splits)
        identity = None
        if options.checkpoint is not None:
            identity = identify(self._fitter, self._splits, options.scoring, None, [])
            identity |= {"classes": None if classes is None else list(map(str, classes))}
            identity |= {MODELS: [describe(each.model) for each in recipes.values()]}
            identity |= {"positive class": None if metric.decides else metric.positive}
        refit = 0.0 if self._fitter.keeps_models else self._refit_cost
        self._run = Run(
            replace(problem, refit=refit + self._further_cost()),
            AlternativesBandit(),
            self._limits(),
            seed=seed,
            window=window_for(self._placement.n_workers),
            checkpoint=checkpoint,
            identity=identity,
            started=started,
        )
        assert isinstance(problem.space, ParameterSpace)
        self._space, self._resumed = problem.space, bool(self._run.records)
        self._run.on_artifact = self._store = ModelStore(self._space, self._fitter.keeps_models)

    @property
    def n_fits(self) -> int:
        return len(self._run.records)

    @property
    def has_answer(self) -> bool:
        return any(math.isfinite(each.score) for each in collect(self._run.records, self._space))

    def run(self) -> None:
        subsets, progress = Subsets(Resource(), self._splits, None, None), self._options.progress
        with self._fitting():
            cross_validate(self._run, self._fitter, subsets, self._placement, progress)
        report_failures(self._run.records, math.nan, advice="")

    def finish(self, hurried: bool) -> Answer:
        candidates, max_time = collect(self._run.records, self._space), self._options.max_time
        if math.isnan(candidates[0].score):
            raise ValueError(
                "Every candidate failed on some split. Check that `scoring` is defined on them."
            )
        seconds = math.inf if max_time is None else max_time - self._run.elapsed
        if self._resumed and max_time is not None:
            seconds = max(seconds, _LEAST_FOR_REFITS * max_time)
        end = time.perf_counter() + (_HURRIED_SECONDS if hurried else seconds)
        budget = RefitBudget(end, self._refit_cost, self._placement.n_workers, self._further_cost())
        data, stored, rng = self._data, self._store.models(), np.random.default_rng(self._run.seed)
        fitted = stored if self._fitter.keeps_models else {}
        with self._fitting():
            assembly = Assembly(candidates, self._fitter, self._tuned)
            mix, rows, intervals = assembly.choose(fitted, budget), assembly.rows, None
            if data.metric.classes is None:
                judge, matrix = data.judge(rows), data.features.matrix[rows]
                intervals = fit_intervals(matrix, mix.values, judge.y, judge.weights, rng)
            return Answer(
                ensemble=assembly.fit(mix, fitted, budget.n_workers),
                mix=mix,
                rows=rows,
                leaderboard=assembly.leaderboard(mix),
                importance=self._importance(assembly.stand_in(mix, stored), rng),
                intervals=intervals,
                assembly=assembly,
            )

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        with _QUIET, BLAS_RESTORED, threadpool_limits(self._fitter.threads):
            yield

    def _limits(self) -> Limits:
        max_time = self._options.max_time
        return Limits(self._options.max_fits, max_time and (1 - _IMPORTANCE) * max_time)

    def _further_cost(self) -> float:
        """Give the cost, in fits on a split, of what a subclass does with each member later."""
        return 0.0

    def _importance(self, ensemble: Ensemble, rng: np.random.Generator) -> dict[int, float]:
        """Measure classes by the log loss, since other scores need more rows to show a change."""
        data, held_out = self._data, self._splits[0][1]

        def loss_on(rows: Indices) -> Any:
            judge = data.judge(held_out[rows])
            return judge.loss if data.metric.classes is None else judge.proper_loss

        seconds = _IMPORTANCE * (self._options.max_time or math.inf)
        features, owners = data.rows(held_out), data.layout.owners
        return permutation_importance(ensemble.average, loss_on, features, owners, seconds, rng)

    def _check_scorer(self) -> None:
        """Score a guess on each split, since a score that is undefined there fails every fit."""
        classes, rng = self._data.metric.classes, np.random.default_rng(0)
        for number, (_, test) in enumerate(self._splits):
            judge = self._data.judge(test)
            y = judge.y
            guess = (
                (y + y.mean()) / 2 if classes is None else rng.dirichlet([1] * len(classes), len(y))
            )
            try:
                cause = None if math.isfinite(judge.score(guess)) else "it is not a finite number"
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
            if cause:
                advice = "" if classes is None else ", or a cv whose splits hold every class"
                raise ValueError(
                    f"scoring={self._options.scoring!r} cannot score split {number}, with its "
                    f"{len(y):,} rows and {len(np.unique(y)):,} distinct target(s). Give another "
                    f"scoring{advice}. The cause: {cause}"
                )


def _warn_of_unweighted(options: Options, families: list[str], scorer_weighs: bool) -> None:
    if left_out := [name for name in options.models or () if name not in families]:
        warnings.warn(
            f"The models {left_out} take no sample_weight, and are left out.", stacklevel=6
        )
    if not scorer_weighs:
        warnings.warn(
            f"scoring={options.scoring!r} takes no sample_weight, so only the fits are weighted. "
            "Give its function that argument.",
            stacklevel=6,
        )


def _count_distinct(X: Array, y: Array) -> int:
    return len({row.tobytes() for row in np.column_stack([X, y])})


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide the warnings of settings that the user did not choose, and cannot change."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("ignore", category=UserWarning, module=_LIBRARIES)
        yield


_QUIET = SharedContext(_quiet)
