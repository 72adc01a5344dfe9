"""`PolicySearch`, the estimator."""
# ruff: noqa: E402 (Gymnasium is checked for before it is imported)

import os
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from dfo_tune.checks import check_between, check_count, require
from dfo_tune.engine.checkpoint.journal import SETTINGS, VERSION, Header, Journal, stored_header
from dfo_tune.engine.checkpoint.locks import claimed
from dfo_tune.engine.checkpoint.replay import resume
from dfo_tune.engine.progress import bar
from dfo_tune.engine.run import Seed, read_seed
from dfo_tune.engine.workers.pool import read_placement
from dfo_tune.methods.base import Method
from dfo_tune.methods.jobs import POLICY
from dfo_tune.methods.registry import check_method, find_method
from dfo_tune.notebook import Summarized
from dfo_tune.problem.description import changed_options

require("gymnasium", "1.1", extra="gym")

from dfo_tune_gym.budget import StepBudget
from dfo_tune_gym.checkpoint.events import Assessment, TrainingEvent, TrainingLimits, read_events
from dfo_tune_gym.checkpoint.identity import describe_settings
from dfo_tune_gym.checkpoint.repeats import EpisodeCheck
from dfo_tune_gym.checkpoint.rollout_journal import RolloutJournal
from dfo_tune_gym.environments import Task, open_task
from dfo_tune_gym.environments.batch import EnvBatch
from dfo_tune_gym.learners.weight_search import weight_problem
from dfo_tune_gym.policy import Policy
from dfo_tune_gym.rollouts.evaluator import open_evaluator, warn_if_capped, warn_if_drifting
from dfo_tune_gym.training import defaults
from dfo_tune_gym.training.loop import Training
from dfo_tune_gym.training.planning import TrainingOptions


class PolicySearch(Summarized, BaseEstimator):
    """Find a policy for a Gymnasium environment, by reinforcement learning without settings.

    Parameters
    ----------
    env : str, callable, environment or vector environment
        An id, or a function that makes an environment, lets many episodes run at once. An
        object is used as it is, in this process, and left open.
    policy : {"auto", "linear", "mlp"}, tuple of int, torch.nn.Module or Policy, default="auto"
        With "auto" each method has the class that suits it: a table, a linear map or a network. A
        tuple gives the widths of hidden layers. A module or a policy is trained on from its
        weights, as a copy.
    method : str or method object, default="auto"
        "auto" races `cma-es`, "ppo" and "value-iteration" where each fits the spaces and the
        budget, and starts them anew on a plateau. The others in `list_methods(job="policy")`
        search the weights, and see the true returns of whole episodes.
    max_steps : int, optional
        The most steps, of every kind. The default is a million, or no limit with `max_time`.
    max_time : float, optional
        Seconds, which are planned by the measured speed. Episodes under way are finished.
    target : float, optional
        Stop when ten new episodes confirm this mean return.
    cost_limit : float, optional
        The most that an episode may cost on average. Every step's `info` must report a cost.
    cost_key : str, default="cost"
        Its name there.
    max_episode_steps : int, optional
        The most steps in an episode. The default is the environment's limit, or else 1,000.
    normalize : bool, default=True
        Whether the policy learns to standardize observations. Turn it off for a module that has
        been trained on raw ones.
    n_jobs : int, optional
        The number of workers, or -1 for every core. It does not change the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run episodes, in place of joblib's workers.
    eval_timeout : float, optional
        Seconds after which one episode is ended. Like one whose worker dies again and again, it
        counts as the worst so far.
    random_state : int, Generator or RandomState, optional
    checkpoint : path, optional
        A file that records the run, and from which the same call resumes it.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    policy_ : Policy
        The answer. After an error or Ctrl-C, the best policy until then.
    history_ : DataFrame
        The learning curve: `steps`, `seconds`, and the `mean_return` in `n_episodes` whole episodes
        of the policy that was being trained; with a `cost_limit`, also their `mean_cost`.
    n_steps_ : int
        The steps that were taken.
    method_ : str
        The method that found `policy_`.

    Examples
    --------
    >>> search = PolicySearch("CartPole-v1", max_steps=50_000, random_state=0).fit()
    >>> search.score() > 475
    True
    """

    def __init__(
        self,
        env: Any,
        *,
        policy: Any = "auto",
        method: str | Method = "auto",
        max_steps: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        cost_limit: float | None = None,
        cost_key: str = "cost",
        max_episode_steps: int | None = None,
        normalize: bool = True,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        eval_timeout: float | None = None,
        random_state: Seed = None,
        checkpoint: str | os.PathLike[str] | None = None,
        verbose: int = 0,
    ) -> None:
        self.env = env
        self.policy = policy
        self.method = method
        self.max_steps = max_steps
        self.max_time = max_time
        self.target = target
        self.cost_limit = cost_limit
        self.cost_key = cost_key
        self.max_episode_steps = max_episode_steps
        self.normalize = normalize
        self.n_jobs = n_jobs
        self.executor = executor
        self.eval_timeout = eval_timeout
        self.random_state = random_state
        self.checkpoint = checkpoint
        self.verbose = verbose

    def fit(self, X: None = None, y: None = None) -> Self:
        """Train a policy. `X` and `y` are ignored, since the environment makes the data."""
        limits, seed = self._limits(), read_seed(self.random_state)
        method = self._method()
        placement = read_placement(self.n_jobs, self.executor, self.eval_timeout)
        cost_key = None if self._cost_limit() is None else self.cost_key
        with (
            claimed(self.checkpoint),
            open_task(self.env, self.max_episode_steps, cost_key) as (task, envs),
        ):
            warn_if_drifting(envs)
            episodes = defaults.count_episodes(limits.max_steps, task.horizon)
            first = defaults.first_policy(self.policy, task, episodes, np.random.default_rng(seed))
            request = self._request(task, first, method, episodes)
            self.method_ = _name(method)
            file, events, header = self._open_checkpoint(request, envs, first, seed)
            with open_evaluator(task, envs, placement) as evaluator:
                check = EpisodeCheck(task, envs, evaluator, file, header.version)
                with closing(RolloutJournal(evaluator, limits, file, check)) as journal:
                    budget = StepBudget(journal, task.horizon, envs.together)
                    training = self._train(budget, first, request, header, events)
        warn_if_capped(task, budget.n_truncated)
        _warn_if_fruitless(training, journal)
        if (
            cost_key
            and journal.history
            and (cost := journal.history[-1].mean_cost) > (self.cost_limit or 0)
        ):
            warnings.warn(
                f"The last assessment's mean cost is {cost:.4g}, above "
                f"cost_limit={self.cost_limit}. Give more steps, or a higher limit.",
                stacklevel=2,
            )
        return self

    def predict(self, X: Any, action_mask: Any = None) -> Any:
        """Give the policy's action for an observation, or its actions for a batch."""
        check_is_fitted(self, "policy_")
        return self.policy_(X, action_mask)

    def score(
        self, X: None = None, y: None = None, *, n_episodes: int = 20, seed: int = 0
    ) -> float:
        """Give the policy's mean return, from reset seeds that training did not use."""
        check_is_fitted(self, "policy_")
        limit = self.max_episode_steps
        returns = self.policy_.evaluate(self.env, n_episodes, seed=seed, max_episode_steps=limit)
        return float(returns.mean())

    def __sklearn_clone__(self) -> Self:
        """Share the environment and the executor, which seldom survive a deep copy."""
        bare = copy(self).set_params(env=None, executor=None)
        return BaseEstimator.__sklearn_clone__(bare).set_params(
            env=self.env, executor=self.executor
        )

    def _summary(self) -> list[tuple[str, Any]]:
        if not len(getattr(self, "history_", ())):
            return []
        last, network = self.history_.iloc[-1], self.policy_.network
        return [
            ("Method", self.method_),
            ("Steps", f"{self.n_steps_:,}"),
            ("Policy", f"{network.summary()}, {network.size:,} weights"),
            ("Last mean return", f"{last.mean_return:.5g} in {last.n_episodes:.0f} episodes"),
        ]

    def _limits(self) -> TrainingLimits:
        steps, seconds, target = self.max_steps, self.max_time, self.target
        if steps is None and seconds is None:
            steps = defaults.DEFAULT_STEPS
        return TrainingLimits(
            None if steps is None else check_count("max_steps", steps),
            None if seconds is None else check_between("max_time", seconds),
            None if target is None else check_between("target", target, -np.inf),
        )

    def _cost_limit(self) -> float | None:
        limit = self.cost_limit
        return None if limit is None else check_between("cost_limit", limit, -np.inf)

    def _method(self) -> Method | str | None:
        named = isinstance(self.method, str) and self.method.lower()
        if named and named in POLICY.own:
            return named
        return find_method(self.method, POLICY)

    def _request(
        self, task: Task, first: Policy, method: Method | str | None, episodes: int
    ) -> TrainingOptions:
        """Gather the arguments, and refuse a method that cannot serve them."""
        choice, limit = self.policy, self._cost_limit()
        if isinstance(choice, str):
            choice = choice.lower()
        elif not isinstance(choice, tuple | list):
            choice = first
        request = TrainingOptions(task, choice, method, bool(self.normalize), limit)
        if isinstance(method, Method):
            n, costed = len(first.weights), limit is not None
            check_method(
                method, POLICY, lambda each: weight_problem(each, n, episodes, costed=costed)
            )
        elif method and (objection := request.objection(method)):
            raise ValueError(f'The method {method!r} {objection}. Use method="auto".')
        return request

    def _open_checkpoint(
        self, request: TrainingOptions, envs: EnvBatch, first: Policy, seed: int
    ) -> tuple[Journal | None, list[TrainingEvent], Header]:
        task, method, named = request.task, request.method, isinstance(self.policy, str)
        own = Header({}, seed, self.method_, VERSION)
        if self.checkpoint is None:
            return None, [], own
        search = {
            "environment": [task.env_id, task.observations.description, task.actions.description],
            "episode limit": task.horizon,
            "cost limit": task.cost_key and [task.cost_key, self._cost_limit()],
            "vector width": envs.together,
            "policy": self.policy.lower() if named else first.network.describe(),
            "normalize": bool(self.normalize),
            "method": _name(method),
            "method options": changed_options(method) if isinstance(method, Method) else {},
            SETTINGS: describe_settings(task, envs.env, self.policy),
        }
        stored = stored_header(self.checkpoint)
        if stored and stored.version == 1 and self.max_episode_steps is None:
            del search["episode limit"]  # The first release could miss an environment's own.
        file, given = Journal(self.checkpoint), isinstance(self.random_state, int | np.integer)
        header, lines = file.join(own._replace(search=search), read_events, seed_given=given)
        return file, [event for line in lines for event in line], header

    def _train(
        self,
        budget: StepBudget,
        first: Policy,
        request: TrainingOptions,
        header: Header,
        events: list[TrainingEvent],
    ) -> Training:
        journal, module = budget.journal, getattr(first.network, "module", None)

        def run(past: Sequence[TrainingEvent], ahead: Sequence[TrainingEvent]) -> Training:
            policy = journal.begin(first, module, past, ahead)
            given = journal.steps or isinstance(request.policy, Policy)
            own = replace(request, policy=policy) if given else request
            rng = np.random.default_rng([header.seed, journal.steps, 1])
            training = Training(budget, policy, own, rng)
            try:
                with _progress(budget, training) if self.verbose else nullcontext():
                    training.run()
            finally:
                if journal.checked:
                    self._keep_results(journal, training)
            return training

        return resume(
            events, run, "Its history is kept, and training goes on from its best policy."
        )

    def _keep_results(self, journal: RolloutJournal, training: Training) -> None:
        self.policy_, self.n_steps_ = replace(journal.best, masked=journal.masked), journal.steps
        self.method_ = training.method_of(journal.best) or self.method_
        self.history_ = pd.DataFrame(journal.history, columns=Assessment._fields)
        if self.cost_limit is None:
            del self.history_["mean_cost"]


def _name(method: Method | str | None) -> str:
    return method.info.name if isinstance(method, Method) else method or "auto"


@contextmanager
def _progress(budget: StepBudget, training: Training) -> Iterator[None]:
    journal = budget.journal

    def text() -> str:
        method = f"{training.playing} at " if training.playing else ""
        latest = [f", return {row.mean_return:.5g}" for row in journal.history[-1:]]
        return "".join([method, f"{journal.steps:,} steps", *latest])

    with bar("") as draw:
        journal.on_batch = lambda: draw(budget.progress(), text())
        yield
        draw(1, text())


def _warn_if_fruitless(training: Training, journal: RolloutJournal) -> None:
    if journal.inherited:
        return
    if sum(arm.n_batches for arm in training.arms) < 2 and not training.on_target():
        message = (
            f"The budget ended after {journal.steps:,} steps, before the search could make a move, "
            "so the policy is untrained. Give a larger max_steps or max_time."
        )
    elif not any(arm.varied for arm in training.arms) and not training.on_target():
        message = (
            "Every policy that was tried earned the same return, so nothing was learnt. Give more "
            "steps, or a reward that shows partial progress."
        )
    else:
        return
    warnings.warn(message, stacklevel=3)
