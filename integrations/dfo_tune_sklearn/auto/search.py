"""One search over model families: its splits, its run, and the ensemble at its end."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.run import Run, read_seed
from dfo_tune.engine.session import window_for
from dfo_tune.engine.workers.pool import Placement, read_placement
from dfo_tune.methods.portfolios.alternatives import AlternativesBandit
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.threads import BLAS_RESTORED, SharedContext
from dfo_tune.types import Array
from dfo_tune_sklearn import private
from dfo_tune_sklearn.auto.assembly import RefitBudget, assemble
from dfo_tune_sklearn.auto.candidates import ModelStore, collect, contenders
from dfo_tune_sklearn.auto.ensemble import Ensemble
from dfo_tune_sklearn.auto.families import Shape
from dfo_tune_sklearn.auto.out_of_fold import OutOfFoldFitter, read_scoring
from dfo_tune_sklearn.auto.planning import TOO_FEW_TO_TUNE, default_families, make_plan
from dfo_tune_sklearn.auto.splitting import make_splits, wants_single_split
from dfo_tune_sklearn.auto.targets import Targets
from dfo_tune_sklearn.cross_validation import check_max_fits, cross_validate, refit_cost
from dfo_tune_sklearn.identity import identify
from dfo_tune_sklearn.predictions import Predictions, loss_of
from dfo_tune_sklearn.prefix_cache import PrefixCache
from dfo_tune_sklearn.resources import Resource, Subsets
from dfo_tune_sklearn.results import report_failures

_LARGE = 5_000_000  # Cells. From here, cores serve one fit as threads and do not copy the data.
_CACHE_BYTES = 64 * 2**20  # On a table too large for it, the prefix is a small part of a fit.
_NO_REFIT = 0.9  # A model that was trained on this share of the rows is used as it is.
_DISTINCT_SAMPLE = 2000  # Rows among which distinct ones are counted.
_HURRIED_SECONDS = 2.0  # For the refits, after Ctrl-C.
# As shares of the time limit:
_OVERRUN = 0.02
_LEAST_FOR_REFITS = 0.15  # A resumed search has lost its models, and may have spent its time.


class Options(NamedTuple):
    """The two estimators' parameters."""

    max_time: float | None
    scoring: Any
    cv: Any
    models: list[str] | None
    max_fits: int
    n_jobs: int | None
    checkpoint: Any
    progress: bool
    random_state: Any


class FamilySearch:
    """Sets up a run on an encoded table. Whatever is wrong shows here, before any fit."""

    def __init__(
        self, options: Options, X: Array, coded: list[int], targets: Targets, started: float
    ) -> None:
        y, classes, weights = targets.y, targets.classes, targets.weights
        self._options, stored = options, stored_header(options.checkpoint)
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

        n_distinct = len(X) if len(X) > _DISTINCT_SAMPLE else _count_distinct(X, y)
        names = options.models or default_families(shape, n_distinct)
        self._tuned = n_distinct > TOO_FEW_TO_TUNE
        traits = {"tuned": self._tuned, "weighted": weights is not None}
        self._plan = plan = make_plan(names, shape, coded, self.n_splits, seed, **traits)
        scorer = read_scoring(options.scoring, classes)
        weighed = weights is not None and private.scorer_takes_weights(scorer)
        if weights is not None:
            _warn_of_unweighted(options, plan.families, weighed)
        steps = ("scale", "model") if weights is not None else ()
        with _QUIET:
            self._fitter = OutOfFoldFitter(
                plan.pipeline,
                X,
                y,
                scorer,
                self.n_splits,
                fit_params={f"{step}__sample_weight": weights for step in steps},
                score_params={"sample_weight": weights} if weighed else {},
                cache=PrefixCache(_CACHE_BYTES),
                classes=classes,
                threads=cores // self._placement.n_workers,
                keeps_models=self.n_splits == 1 and shape.rows >= _NO_REFIT * len(X),
            )
            self._check_scorer()

        self._refit_cost = refit_cost(X, self._splits)
        identity = None
        if options.checkpoint is not None:
            identity = identify(self._fitter, self._splits, options.scoring, None, [])
            identity |= {"classes": None if classes is None else list(map(str, classes))}
        self._run = Run(
            replace(plan.problem, refit=0.0 if self._fitter.keeps_models else self._refit_cost),
            AlternativesBandit(),
            Limits(options.max_fits, options.max_time),
            seed=seed,
            window=window_for(self._placement.n_workers),
            checkpoint=options.checkpoint,
            identity=identity,
            started=started,
        )
        assert isinstance(plan.problem.space, ParameterSpace)
        self._run.on_artifact = self._store = ModelStore(plan.problem.space)
        self._resumed = bool(self._run.records)

    @property
    def n_fits(self) -> int:
        return len(self._run.records)

    @property
    def has_answer(self) -> bool:
        return any(math.isfinite(each.score) for each in collect(self._run.records, self._plan))

    def run(self) -> None:
        subsets, progress = Subsets(Resource(), self._splits, None, None), self._options.progress
        with _QUIET, BLAS_RESTORED, threadpool_limits(self._fitter.threads):
            cross_validate(self._run, self._fitter, subsets, self._placement, progress)
        report_failures(self._run.records, math.nan, advice="")

    def finish(self, hurried: bool) -> tuple[Ensemble, float, list[dict[str, Any]]]:
        """Give the fitted ensemble, its score and the leaderboard."""
        candidates, max_time = collect(self._run.records, self._plan), self._options.max_time
        if math.isnan(candidates[0].score):
            raise ValueError(
                "Every candidate failed on some split. Check that `scoring` is defined on them."
            )
        seconds = math.inf if max_time is None else (1 + _OVERRUN) * max_time - self._run.elapsed
        if self._resumed and max_time is not None:
            seconds = max(seconds, _LEAST_FOR_REFITS * max_time)
        seconds = _HURRIED_SECONDS if hurried else seconds
        calibrates = self._tuned and self._fitter.classes is not None
        budget = RefitBudget(seconds, self._refit_cost, self._placement.n_workers)
        with _QUIET, BLAS_RESTORED, threadpool_limits(self._fitter.threads):
            best, models = contenders(candidates), self._store.models()
            ensemble, score = assemble(best, self._fitter, self._splits, models, budget, calibrates)
        return ensemble, score, [candidate.row() for candidate in candidates]

    def _check_scorer(self) -> None:
        """Score a guess on each split, since a score that is undefined there fails every fit."""
        fitter, rng = self._fitter, np.random.default_rng(0)
        for number, (_, test) in enumerate(self._splits):
            y = fitter.y[test]
            guess = (
                y if fitter.classes is None else rng.dirichlet([1] * len(fitter.classes), len(y))
            )
            try:
                loss = loss_of(fitter.prediction_scorer(y, None, {})(Predictions(guess)))
                cause = None if math.isfinite(loss) else "it is not a finite number"
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
            if cause:
                raise ValueError(
                    f"scoring={self._options.scoring!r} cannot score split {number}, with its "
                    f"{len(y):,} rows and {len(np.unique(y)):,} distinct target(s). Give another "
                    f"scoring, or a cv whose splits hold every class. The cause: {cause}"
                )


def _warn_of_unweighted(options: Options, families: list[str], scorer_weighs: bool) -> None:
    if left_out := [name for name in options.models or () if name not in families]:
        warnings.warn(
            f"The models {left_out} take no sample_weight, and are left out.", stacklevel=5
        )
    if not scorer_weighs:
        warnings.warn(
            f"scoring={options.scoring!r} takes no sample_weight, so only the fits are weighted. "
            "Give its function that argument.",
            stacklevel=5,
        )


def _count_distinct(X: Array, y: Array) -> int:
    return len({row.tobytes() for row in np.column_stack([X, y])})


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide the warnings of settings that the user did not choose, and cannot mend."""
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, UserWarning, RuntimeWarning):
            warnings.simplefilter("ignore", category)
        yield


_QUIET = SharedContext(_quiet)
