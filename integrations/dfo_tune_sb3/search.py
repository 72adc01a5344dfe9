"""`AgentSearch`, the estimator."""

import math
import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from dfo_tune.api.function_run import Callback, read_callbacks
from dfo_tune.api.minimize import minimize
from dfo_tune.checks import check_count, is_number, unknown_name
from dfo_tune.engine.history import variables
from dfo_tune.engine.progress import bar
from dfo_tune.engine.run import Seed
from dfo_tune.methods.base import Method
from dfo_tune.notebook import Summarized
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sb3.algorithms import OF_POLICY, defaults_of, find_algorithm, find_policy
from dfo_tune_sb3.environments import Environments, mean_return
from dfo_tune_sb3.spaces import built_in_space
from dfo_tune_sb3.training import N_CHECKPOINTS, Trainer, isolated, split_seed

_OWN_ARGUMENTS = {"policy": "policy", "env": "env", "seed": "random_state"}
_CHECKED_SETTINGS = 6  # Along the space's diagonal, which has both ends of every range.


class AgentSearch(Summarized, BaseEstimator):
    """Tune the hyperparameters of a Stable-Baselines3 algorithm, by its mean return over seeds.

    Each training is evaluated ten times, on separate episodes with deterministic actions, and
    is stopped early if it is hopeless. One that diverges counts as failed.

    Parameters
    ----------
    algorithm : str or class
        "PPO", "A2C", "DQN", "SAC", "TD3" or "DDPG", or a class such as those of sb3-contrib.
    env : str or callable
        A Gymnasium id, or a function that makes an environment. The function may also return a
        `VecEnv`, for example one with `VecNormalize`.
    total_timesteps : int
        The length of one training, as in `learn`.
    max_trainings : int or None, default=30
        The budget in whole trainings, of which a stopped one counts as its share. It includes
        those on fresh seeds. Evaluations take further steps.
    max_time : float, optional
        Seconds after which to end. A training that has begun is not cut short.
    space : dict, optional
        Ranges of the algorithm's arguments as in `minimize`, in place of the built-in ones. Name
        one of the policy's like `policy_kwargs__net_arch`. The first setting is the nearest to
        the algorithm's defaults.
    fixed_params : dict, optional
        Arguments that every training gets. They are left out of the built-in space.
    policy : str or class, default="auto"
        "auto" is "CnnPolicy" for images, "MultiInputPolicy" for dicts, and otherwise "MlpPolicy".
    n_envs : int, default=1
        The environments from which a training collects its steps.
    n_eval_episodes : int, default=5
        The episodes in each evaluation.
    method : str or method object, default="auto"
    warm_start : AgentSearch, path or list of them, optional
        Earlier searches on related tasks, fitted or as checkpoints.
    n_jobs : int, optional
        The number of trainings at once, or -1 for one on every core. Each has one thread.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to train, in place of joblib's workers.
    eval_timeout : float, optional
        Seconds after which a training is ended, and counts as failed.
    random_state : int, Generator or RandomState, optional
    callback : callable or list of callables, optional
        As in `minimize`, whose losses are minus the returns.
    checkpoint : path, optional
        A file that records each training, and from which the same call resumes. It holds no
        agents, so the best one may have to be trained again from its seed.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    best_params_ : dict
        Keyword arguments for the algorithm, with the fixed ones.
    best_score_ : float
        Their mean return, in trainings on fresh seeds that had no part in choosing them. If
        Ctrl-C or a callback ends the search before those, it is only the method's estimate.
    best_interval_ : tuple of float
        A 95% confidence interval for that mean.
    best_agent_ : BaseAlgorithm
        The best of the agents that were trained with `best_params_`, without an environment.
        `score` gives its own mean return.
    history_ : DataFrame
        A row for each training: its `param_<name>`, its last `mean_return`, the `curve` of them
        all, whether it was `stopped`, and its `seed`, `seconds` and `error`.
    space_ : dict
        The ranges that were searched.
    result_ : scipy.optimize.OptimizeResult
        The result of `minimize`.

    Examples
    --------
    >>> search = AgentSearch("A2C", "CartPole-v1", total_timesteps=100, max_trainings=4).fit()
    >>> sorted(search.best_params_)
    ['ent_coef', 'gae_lambda', 'gamma', 'learning_rate', 'n_steps']
    """

    def __init__(
        self,
        algorithm: Any,
        env: Any,
        *,
        total_timesteps: int,
        max_trainings: int | None = 30,
        max_time: float | None = None,
        space: Mapping[str, Any] | None = None,
        fixed_params: Mapping[str, Any] | None = None,
        policy: Any = "auto",
        n_envs: int = 1,
        n_eval_episodes: int = 5,
        method: str | Method = "auto",
        warm_start: Any = None,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        eval_timeout: float | None = None,
        random_state: Seed = None,
        callback: Callback | Sequence[Callback] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        verbose: int = 0,
    ) -> None:
        self.algorithm = algorithm
        self.env = env
        self.total_timesteps = total_timesteps
        self.max_trainings = max_trainings
        self.max_time = max_time
        self.space = space
        self.fixed_params = fixed_params
        self.policy = policy
        self.n_envs = n_envs
        self.n_eval_episodes = n_eval_episodes
        self.method = method
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.executor = executor
        self.eval_timeout = eval_timeout
        self.random_state = random_state
        self.callback = callback
        self.checkpoint = checkpoint
        self.verbose = verbose

    def fit(self, X: None = None, y: None = None) -> Self:
        """Run the search. `X` and `y` are ignored, since the environment makes the data."""
        if self.max_trainings is not None or self.max_time is None:
            check_count("max_trainings", self.max_trainings, least=2)
        earlier = (
            self.warm_start if isinstance(self.warm_start, list | tuple) else [self.warm_start]
        )
        with TemporaryDirectory(prefix="dfo-tune-") as folder, self._progress() as callbacks:
            with isolated(0):
                trainer, start = self._prepare(Path(folder))
            result = minimize(
                trainer,
                start,
                space=self.space_,
                method=self.method,
                max_evals=self.max_trainings,
                max_time=self.max_time,
                warm_start=[getattr(each, "result_", each) for each in earlier if each is not None],
                n_jobs=self.n_jobs,
                executor=self.executor,
                eval_timeout=self.eval_timeout,
                seed=self.random_state,
                callback=callbacks,
                checkpoint=self.checkpoint,
            )
            self._keep_results(result, trainer)
        return self

    def score(
        self, X: None = None, y: None = None, *, n_episodes: int = 20, seed: int = 0
    ) -> float:
        """Give the mean return of `best_agent_`, in episodes that had no part in choosing it."""
        check_is_fitted(self, "best_agent_")
        n_episodes = check_count("n_episodes", n_episodes)
        with isolated(seed), closing(self._environments().for_evaluation(n_episodes)) as env:
            return mean_return(self.best_agent_, env, n_episodes, seed)

    def _environments(self) -> Environments:
        cap = int(self.total_timesteps // N_CHECKPOINTS)
        return Environments(self.env, check_count("n_envs", self.n_envs), cap)

    def _prepare(self, folder: Path) -> tuple[Trainer, dict[str, Any]]:
        """Give the objective and the first setting, once sure that agents can be made."""
        algorithm, fixed = find_algorithm(self.algorithm), dict(self.fixed_params or {})
        steps = check_count("total_timesteps", self.total_timesteps)
        n_episodes = check_count("n_eval_episodes", self.n_eval_episodes)
        environments = self._environments()
        with closing(environments.for_training()) as env:
            policy = find_policy(self.policy, algorithm, env.observation_space)
            defaults = defaults_of(algorithm, policy)
            taken = {*fixed, *(OF_POLICY + name for name in fixed.get("policy_kwargs") or ())}
            if (ranges := self.space) is None:
                ranges = built_in_space(algorithm, defaults, env, steps)
                ranges = {name: ranges[name] for name in ranges if name not in taken}
            self.space_, space = ranges, ParameterSpace(ranges)
            _check_names(algorithm, {name for name, _ in space.axes()}, taken, defaults)
            trainer = Trainer(algorithm, policy, environments, fixed, steps, n_episodes, folder)
            diagonal = np.linspace(np.zeros(space.n), 1, _CHECKED_SETTINGS)
            settings = [space.decode(point) for point in [space.nearest(defaults), *diagonal]]
            for params in settings:
                try:
                    trainer.make_agent(params, env, 0)
                except (AssertionError, NotImplementedError, TypeError, ValueError) as error:
                    raise ValueError(
                        f"{algorithm.__name__} cannot train in {environments.name or 'env'}: "
                        f"{error}\nIts arguments were {trainer.arguments(params)}."
                    ) from error
        return trainer, settings[0]

    def _keep_results(self, result: OptimizeResult, trainer: Trainer) -> None:
        self.result_, self.history_ = result, _history(result)
        own = [each for each in result.history if _same(each.x, result.x)]
        if not (whole := [each for each in own if math.isfinite(each.fun) and not each.stopped]):
            raise RuntimeError(
                f"No training finished with a finite return. {result.message} Check the rewards "
                "and observations for NaN, or try lower learning rates."
            )
        if failures := sum(not math.isfinite(each.fun) for each in own):
            warnings.warn(
                f"{failures} of the {len(own)} trainings with best_params_ failed, and best_score_ "
                "leaves them out. Try lower learning rates, or a larger max_trainings.",
                stacklevel=3,
            )
        self.best_params_ = trainer.arguments(result.x)
        self.best_score_ = -result.fun
        self.best_interval_ = -result.interval[1], -result.interval[0]
        self.best_agent_ = trainer.trained_agent(min(whole, key=lambda each: each.fun))

    @contextmanager
    def _progress(self) -> Iterator[list[Callback]]:
        """Give the callbacks, with one that draws the bar if that is wanted."""
        if not self.verbose:
            yield read_callbacks(self.callback)
            return

        def redraw(result: OptimizeResult) -> None:
            estimate = f", return {-result.fun:.5g}" if math.isfinite(result.fun) else ""
            share = (time.perf_counter() - started) / (self.max_time or math.inf)
            share = max(share, result.cost / (self.max_trainings or math.inf))
            draw(share, f"{result.cost:.1f} trainings{estimate}")

        started = time.perf_counter()
        with bar("") as draw:
            yield [redraw, *read_callbacks(self.callback)]

    def _summary(self) -> list[tuple[str, Any]]:
        if not hasattr(self, "best_params_"):
            return []
        interval = "{:.5g} to {:.5g}".format(*self.best_interval_)
        rows = [("Mean return on fresh seeds", self.best_score_), ("95% interval", interval)]
        return [*rows, *self.best_params_.items()]


def _check_names(algorithm: type, tuned: set[str], fixed: set[str], known: dict[str, Any]) -> None:
    for name in sorted(tuned | fixed):
        if name in _OWN_ARGUMENTS:
            raise ValueError(f"The search sets {name!r} itself. Use its {_OWN_ARGUMENTS[name]}=.")
        if name not in known:
            raise unknown_name(f"argument of {algorithm.__name__}", name, known)
        if name in tuned and name in fixed:
            raise ValueError(f"{name!r} is in both space and fixed_params. Keep one of them.")


def _same(these: dict[str, Any], those: dict[str, Any]) -> bool:
    """Compare settings, whose listed values are the space's own objects."""
    pairs = ((value, those.get(name)) for name, value in these.items())
    return all(a is b or (is_number(a) and a == b) for a, b in pairs)


def _history(result: OptimizeResult) -> pd.DataFrame:
    return pd.DataFrame(
        variables(each.x, "param_")
        | {"mean_return": -each.fun, "curve": tuple(-loss for loss in each.curve)}
        | {"stopped": each.stopped, "seed": split_seed(each.seed)[0]}
        | {"seconds": each.seconds, "error": each.error}
        for each in result.history
    )
