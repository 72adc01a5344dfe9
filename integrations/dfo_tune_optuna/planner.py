"""Choosing each trial's query, together with the study's other workers."""

import logging
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from dfo_tune.methods.auto import choose
from dfo_tune.methods.base import Method, Query, RunHistory
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.curve_surrogate import CurveSurrogate
from dfo_tune.methods.bayesian.transfer import Source, portfolio
from dfo_tune.methods.jobs import OPTUNA
from dfo_tune.methods.parts.noisy_multistart import FIRST_SAMPLE, Restarting
from dfo_tune.methods.portfolios.restarts import WithRestarts
from dfo_tune.methods.registry import find_method, resolve_method
from dfo_tune.problem.problem import Problem
from dfo_tune.problem.spaces.cube import INACTIVE
from dfo_tune.types import Array
from dfo_tune_optuna.adapter import StudyAdapter
from dfo_tune_optuna.attributes import PlannedQuery, read_plan, read_use, share_seed, write_plan
from dfo_tune_optuna.private import Store, is_preset
from dfo_tune_optuna.proposal import Overrides, Proposal
from dfo_tune_optuna.repeats import near_repeat
from dfo_tune_optuna.results import Result
from dfo_tune_optuna.versions import constraints_of
from dfo_tune_optuna.warm_start import prior_on

# A trial is given up once this many later ones have finished for each that is running.
_OVERTAKEN = 3
_CLAIMS = 12  # Attempts to find a query that no other worker took at the same moment.
_UNMET = 8  # Of the first and of the latest queries that were overridden, so many are held back.
_LASTING = 5  # Trials. The user is not told of a state of affairs that ends sooner.

_logger = logging.getLogger("optuna.dfo_tune")  # It follows Optuna's verbosity.


def choose_method(method: str | Method, problem: Problem) -> Method:
    """Resolve `method=`. Trials are costly and few, so "auto" takes the model wherever it fits."""
    default = choose(problem) if Bayes.info.objection(problem) else Bayes()
    return resolve_method(method, problem, OPTUNA, lambda _: default)


class Planner:
    """One process's search in one study. Every worker runs the same method on the same trials."""

    def __init__(
        self, study: Study, method: str | Method, seed: int, sources: Sequence[Source] = ()
    ) -> None:
        self.store, self._sources, self._advice = Store(study), sources, portfolio(sources)
        self._directions, self._method, self._seed = study.directions, method, seed
        self._fixed: Mapping[str, Any] = {}
        self._curves, self._modelled = False, isinstance(find_method(method), Bayes | None)
        self._forget()

    def propose(self, trial: FrozenTrial, fixed: Mapping[str, Any]) -> Proposal:
        """Give a trial's proposal, which is the same at every call.

        `fixed` has the values that wrappers of the sampler are known to give.
        """
        key = trial.number, trial.datetime_start
        if key not in self._proposals:
            self._fixed = fixed
            self._follow(self.store.trials(), trial)
            self._proposals[key] = self._make_proposal(trial)
        return self._proposals[key]

    def curve_model(self, trial: FrozenTrial) -> tuple[StudyAdapter, CurveSurrogate]:
        """Give the search's own model, up to date and with the curves, for a pruner."""
        self._curves = True
        self._follow(self.store.trials(), trial)
        surrogate = self._current_search().bayes.surrogate
        assert isinstance(surrogate, CurveSurrogate)
        return self._adapter, surrogate

    def _forget(self) -> None:
        self._study_seed = share_seed(self.store, self._seed)
        self._adapter = StudyAdapter(self._directions, as_run=False, modelled=self._modelled)
        self._overrides = Overrides()
        self._proposals: dict[tuple[int, object], Proposal] = {}  # Of the unfinished trials.
        # The search, with the history and the held values that it is for.
        self._search: tuple[tuple[RunHistory, dict[str, Any]], WithRestarts] | None = None
        self._announced: dict[str, str] = {}

    def _follow(self, trials: list[FrozenTrial], asking: FrozenTrial) -> dict[int, Query]:
        """Bring the history up to date, and give the queries that others are running, by trial."""
        if not self._adapter.record.continues(trials):
            self._forget()
        adapter = self._adapter
        for number, start in list(self._proposals):
            if number < len(trials) and trials[number].state.is_finished():
                self._overrides.observe(
                    trials[number], self._proposals.pop((number, start)).offered
                )
        unfinished = adapter.follow(
            trials, self._overrides.fixed() | dict(self._fixed), self._curves
        )
        for stale in list(adapter.history.pending):
            adapter.history.release(stale)
        patience = _OVERTAKEN * sum(trial.state == TrialState.RUNNING for trial in unfinished)
        running = {}
        for later_unfinished, trial in enumerate(reversed(unfinished)):
            overtaken_by = trials[-1].number - trial.number - later_unfinished
            live = trial.state == TrialState.RUNNING and overtaken_by < patience
            other = live and trial.number != asking.number
            if other and (query := adapter.query(trial, read_plan(trial), read_use(trial))):
                running[trial.number] = query
        # A query that is overridden counts as running. A method would otherwise ask it for ever.
        for query in [*running.values(), *adapter.unmet[:_UNMET], *adapter.unmet[-_UNMET:]]:
            if not query.candidate.asked(query.sample):
                adapter.history.open(query)
        return running

    def _make_proposal(self, trial: FrozenTrial) -> Proposal:
        positions, sample = {}, trial.number
        if self._adapter.space.distributions:
            trial = self.store.stored(trial)
            plan = read_plan(trial)  # A retried trial brings its own.
            while plan is None or plan.search != self._adapter.fingerprint:
                plan = self._claim(trial)
            positions, sample = self._adapter.space.decode(plan.point), plan.sample
        space, record = self._adapter.space, self._adapter.record
        for name in self._adapter.held:  # A random value will show whether it is still fixed.
            positions.pop(name, None)
        if (failure := record.replaced.get(trial.number)) and failure.use:
            sample = failure.use.sample
        ranges = {name: space.distributions[name] for name in positions}
        known = {
            name: each for name, each in ranges.items() if each and record.ranges[name].confirmed
        }
        advice = self._advice[trial.number] if trial.number < len(self._advice) else {}
        return Proposal(space, positions, known, sample, (self._study_seed, trial.number), advice)

    def _claim(self, trial: FrozenTrial) -> PlannedQuery:
        """Publish a query, and look whether another worker has published the same meanwhile.

        Workers that clash would all choose the same next query too, so each leaves one for
        every rival whose trial is older.
        """
        older_rivals = 0
        for _ in range(_CLAIMS):
            for _ in range(older_rivals):
                self._adapter.history.open(self._next_query())
            candidate, sample = query = self._next_query()
            plan = PlannedQuery(self._adapter.fingerprint, candidate.point, sample)
            if is_preset(trial):  # It will not evaluate this point, or not all of it.
                return plan._replace(sample=trial.number)
            repeat = candidate.asked(sample)  # Only when every fold of every point is known.
            if repeat and (n_folds := self._adapter.problem.n_samples):
                plan = plan._replace(sample=trial.number % n_folds)  # Each fold takes its turn.
            write_plan(self.store, trial, plan)
            history, running = self._adapter.history, self._follow(self.store.trials(), trial)
            if history is self._adapter.history and (repeat or not candidate.asked(sample)):
                break
            older_rivals = sum(n < trial.number and each == query for n, each in running.items())
        return plan

    def _current_search(self) -> WithRestarts:
        adapter = self._adapter
        if self._search is None or self._search[0] != (adapter.history, adapter.held):
            self._search = (adapter.history, adapter.held), self._start_search()
        return self._search[1]

    def _next_query(self) -> Query:
        adapter, search = self._adapter, self._current_search()
        settled = len(adapter.record.results) > _LASTING  # Until then, ranges are being learnt.
        if settled and any(result.trial.params for result in adapter.left_out):
            self._announce(
                "left out",
                "DFOSampler's search leaves out the trials that do not fit the current ranges, "
                "fixed values or folds. recommend still considers them.",
            )
        for source in self._sources if settled else ():
            if source.names.isdisjoint(adapter.space.ranges):
                message = f"{source.label} shares no parameter with this one, and is not used."
                self._announce(source.label, message, logging.WARNING)
        if len(adapter.unmet) >= _LASTING:
            self._announce(
                "overridden",
                "Trials do not take the values that DFOSampler proposes. While that lasts, it "
                "searches with bayes from the values that they had.",
            )
        problem, history = adapter.problem, adapter.history
        tests = self._modelled and not (problem.noise_declared or problem.curves or adapter.held)
        tests &= all(adapter.space.distributions.values())  # Or like positions are unlike values.
        return (tests and near_repeat(search.bayes, history, problem)) or search.propose(history)

    def _start_search(self) -> WithRestarts:
        adapter = self._adapter
        # Workers that began at the same moment may each have stored a seed. The last one stands.
        method, seed = self._method, [share_seed(self.store, self._study_seed)]
        if any(each.drifts for each in adapter.record.ranges.values()):
            # Each trial starts a new search, which must not take the same first step again.
            method, seed = "auto", [*seed, zlib.crc32(adapter.fingerprint.encode())]
        method = choose_method(method, adapter.problem)
        self._announce("method", f"DFOSampler searches with {method.info.name}.")
        starts = self._best_so_far()
        screens = isinstance(method, Restarting) and method.finds_starts(adapter.problem)
        if screens and self._lacks_start():
            starts = []
        if isinstance(method, Bayes):  # They take the place of half of its first design.
            starts += islice(self._best_left_out(), adapter.problem.n // 2 + 2)
        space = adapter.space.holding(adapter.held)
        starts = [space.snap(start) for start in starts or islice(self._best_left_out(), 1)]
        prior = prior_on(space, self._sources)
        problem = replace(adapter.problem, space=space, starts=tuple(starts), prior=prior)
        return WithRestarts(method, problem, np.random.default_rng(seed))

    def _announce(self, topic: str, message: str, level: int = logging.INFO) -> None:
        if self._announced.get(topic) != message:
            self._announced[topic] = message
            _logger.log(level, message)

    def _lacks_start(self) -> bool:
        """Say whether the only trial before the search was a blind one, which showed the space.

        A stored search that has begun with a descent from it goes on as it is.
        """
        results, earlier = self._adapter.record.results, self._earlier_trials()
        first = results[min(own)].plan if (own := results.keys() - earlier) else None
        descends = first is not None and first.sample < FIRST_SAMPLE
        return len(earlier) == 1 and not (descends or is_preset(results[min(earlier)].trial))

    def _best_so_far(self) -> list[Array]:
        """Give the best point from before the search, so that a resumed one starts there too."""
        best, least, earlier = [], np.inf, self._earlier_trials()
        for (candidate, sample), results in self._adapter.entered.items():
            if results[0].trial.number in earlier and (loss := candidate.losses[sample]) < least:
                best, least = [candidate.point], loss
        return best

    def _best_left_out(self) -> Iterator[Array]:
        """Give the free values of the earlier trials that had other fixed values or folds."""
        space, earlier = self._adapter.space, self._earlier_trials()
        results = [each for each in self._adapter.left_out if each.trial.number in earlier]
        for result in sorted((each for each in results if not each.failed), key=_standing):
            if (positions := space.project(result.trial)) is not None:
                yield np.nan_to_num(positions, nan=INACTIVE)

    def _earlier_trials(self) -> set[int]:
        """Give the numbers of the trials that finished before the first of this search."""
        earlier = set()
        for number, result in self._adapter.record.results.items():
            if result.plan is not None and result.plan.search == self._adapter.fingerprint:
                break
            earlier.add(number)
        return earlier


def _standing(result: Result) -> tuple[float, list[float]]:
    return max([0.0, *constraints_of(result.trial).values()]), result.losses
