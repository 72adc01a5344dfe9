"""What every method for a plain objective promises, as tests."""

import math
import pickle
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult
from sklearn import clone

from dfo_tune import Choice, Float, Int, Optimizer, minimize
from dfo_tune.api.optimizer import Trial
from dfo_tune.methods.base import Method
from dfo_tune.types import Array, Noise

Trace = list[tuple[list[float], int | None]]
every_noise = pytest.mark.parametrize("noise", ["none", "random", "seeded"])
BOX = [(-2.0, 3.0)] * 2


def bowl(x: Array, seed: int | None = None) -> float:
    shake = 0 if seed is None else np.random.default_rng(seed).normal(0, 0.05, len(x))
    return float(np.sum((x - 1 + shake) ** 2))


def valley(x: Array, seed: int | None = None) -> float:
    """No model fits it so well that a method could end early."""
    return bowl(x, seed) ** 0.7 + abs(x[0] - x[1] ** 2)


def trace(result: OptimizeResult) -> Trace:
    return [(e.x.tolist(), e.seed) for e in result.history]


class Counted:
    def __init__(self, fun: Callable[..., float] = bowl) -> None:
        self.fun, self.points = fun, list[Array]()

    def __call__(self, x: Array, *seed: int) -> float:
        self.points.append(x.copy())
        return self.fun(x, *seed)


class MethodContract:
    """The tests that a method should pass. Subclass it for pytest, with a fixture `method`."""

    @every_noise
    @pytest.mark.parametrize("budget", [1, 3, 37])
    def test_the_budget_is_used_exactly(self, method: Method, noise: Noise, budget: int) -> None:
        fun = Counted()
        result = minimize(
            fun, bounds=[(-2, 3)] * 10, method=method, noise=noise, max_evals=budget, seed=0
        )
        assert len(fun.points) == result.nfev == len(result.history) == budget
        assert result.success

    @every_noise
    def test_it_improves_on_the_start(self, method: Method, noise: Noise) -> None:
        result = minimize(
            bowl, [-1.5, 2.5], bounds=BOX, method=method, noise=noise, max_evals=120, seed=0
        )
        assert bowl(result.x) < 0.1 * bowl(np.array([-1.5, 2.5]))

    @every_noise
    def test_an_optimum_on_a_small_bound_is_never_overstepped(
        self, method: Method, noise: Noise
    ) -> None:
        fun = Counted(lambda x, seed=None: x[0] - x[1])
        bounds = [(1e-4, 0.3), (0.1, 0.7)]
        result = minimize(fun, bounds=bounds, method=method, noise=noise, max_evals=60, seed=0)
        points = np.array([*fun.points, result.x])
        assert (points >= [1e-4, 0.1]).all()
        assert (points <= [0.3, 0.7]).all()

    def test_constraints_hold_at_every_evaluated_point(self, method: Method) -> None:
        fun = Counted()
        rules = [LinearConstraint([[1, 1]], -np.inf, 1), NonlinearConstraint(lambda x: x @ x, 0, 4)]
        result = minimize(fun, bounds=BOX, constraints=rules, method=method, max_evals=80, seed=0)
        assert all(x.sum() <= 1 and x @ x <= 4 for x in fun.points)
        assert 0.5 <= result.fun < 1.0  # The optimum is 0.5, at (0.5, 0.5).

    def test_an_equality_holds_at_every_evaluated_point(self, method: Method) -> None:
        fun = Counted()
        rule = {"type": "eq", "fun": lambda x: x[0] - 2 * x[1]}
        result = minimize(fun, bounds=BOX, constraints=rule, method=method, max_evals=40, seed=0)
        assert max(abs(x[0] - 2 * x[1]) for x in fun.points) <= 1e-8
        assert result.fun < 0.4  # The optimum is 0.2, at (1.2, 0.6).

    @pytest.mark.parametrize(
        ("noise", "bad"), [("none", math.nan), ("random", math.inf), ("seeded", -math.inf)]
    )
    def test_a_failing_region_is_survived(self, method: Method, noise: Noise, bad: float) -> None:
        def fun(x: Array, seed: int | None = None) -> float:
            return bad if x[0] > 1.5 else bowl(x, seed)

        result = minimize(fun, bounds=BOX, method=method, noise=noise, max_evals=60, seed=0)
        assert result.success
        assert result.x[0] <= 1.5
        assert math.isfinite(result.fun)

    @every_noise
    def test_an_objective_that_always_fails_is_reported(self, method: Method, noise: Noise) -> None:
        result = minimize(
            lambda *_: math.nan, bounds=BOX, method=method, noise=noise, max_evals=30, seed=0
        )
        assert not result.success
        assert "nan" in result.message

    @every_noise
    @pytest.mark.parametrize("size", [0.0, 1e-200, 1e200])
    def test_flat_tiny_and_huge_objectives_are_survived(
        self, method: Method, noise: Noise, size: float
    ) -> None:
        def fun(x: Array, seed: int | None = None) -> float:
            return size * bowl(x, seed)

        result = minimize(fun, bounds=BOX, method=method, noise=noise, max_evals=40, seed=0)
        assert result.success
        assert np.isfinite(result.x).all()

    def test_one_variable_works(self, method: Method) -> None:
        result = minimize(bowl, bounds=[(-2, 3)], method=method, max_evals=80, seed=0)
        assert result.x == pytest.approx([1], abs=0.1)

    def test_an_optimal_start_is_the_answer(self, method: Method) -> None:
        result = minimize(bowl, [1.0, 1.0], bounds=BOX, method=method, max_evals=25, seed=0)
        assert (result.x.tolist(), result.fun, result.success) == ([1, 1], 0, True)

    def test_the_units_of_variables_do_not_matter(self, method: Method) -> None:
        units = np.array([2.0**-6, 2.0**7])
        plain = minimize(bowl, bounds=BOX, method=method, max_evals=40, seed=0)
        scaled = minimize(
            lambda x: bowl(x / units),
            bounds=units[:, None] * BOX,
            method=method,
            max_evals=40,
            seed=0,
        )
        assert scaled.history.fun.tolist() == plain.history.fun.tolist()

    @pytest.mark.parametrize(
        ("noise", "units", "origin"),
        [("none", [1e-6, 1e5], 0.0), ("random", [1e4, 1e-3], 0.0), ("seeded", [1.0, 1.0], 1e5)],
    )
    def test_other_units_or_another_origin_barely_change_the_result(
        self, method: Method, noise: Noise, units: list[float], origin: float
    ) -> None:
        """It has no bounds to tell it the scales, unless it needs them."""
        noise = noise if method.info.noise else "none"

        def closed(unit: Array, zero: float, budget: int) -> float:
            draws = np.random.default_rng(0)

            def fun(x: Array, seed: int | None = None) -> float:
                return bowl((x - zero) / unit, seed) + draws.normal(0, 0.02) * (noise == "random")

            bounds = zero + unit[:, None] * BOX if method.info.needs_bounds else None
            options: dict[str, Any] = {"noise": noise, "max_evals": budget, "seed": 0}
            result = minimize(fun, np.full(2, zero), bounds=bounds, method=method, **options)
            return 1 - bowl((result.x - zero) / unit) / bowl(np.zeros(2))

        budget = 25 if method.info.needs_bounds else 150
        plain = closed(np.ones(2), 0.0, budget)
        assert closed(np.array(units), origin, 2 * budget) >= min(0.9 * plain, plain - 0.1)

    @pytest.mark.parametrize("noise", ["random", "seeded"])
    def test_the_answer_is_never_clearly_worse_than_the_start(
        self, method: Method, noise: Noise
    ) -> None:
        """The start is at the bottom of a well that is too narrow for the method to see."""
        draws = np.random.default_rng(0)

        def fun(x: Array, seed: int | None = None) -> float:
            return (3 + bowl(x) if np.abs(x).max() > 1e-9 else 0.0) + draws.normal(0, 0.1)

        options: dict[str, Any] = {"noise": noise, "max_evals": 50, "seed": 0}
        result = minimize(fun, [0.0, 0.0], bounds=BOX, method=method, **options)
        assert result.x == pytest.approx([0, 0], abs=1e-9)

    def test_an_objective_may_spoil_its_argument(self, method: Method) -> None:
        def spoiler(x: Array) -> float:
            value = bowl(x)
            x[:] = np.nan
            return value

        runs = [
            minimize(f, bounds=BOX, method=method, max_evals=30, seed=0) for f in (bowl, spoiler)
        ]
        assert trace(runs[0]) == trace(runs[1])

    @every_noise
    def test_a_seed_repeats_the_run_and_spares_global_generators(
        self, method: Method, noise: Noise
    ) -> None:
        before = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
        options: dict[str, Any] = {
            "bounds": BOX,
            "method": method,
            "noise": noise,
            "max_evals": 30,
            "seed": 0,
        }
        watched = minimize(bowl, **options, callback=lambda result: None)
        assert trace(watched) == trace(minimize(bowl, **options))
        assert before == (random.getstate(), pickle.dumps(np.random.get_state()))  # noqa: NPY002

    @pytest.mark.parametrize("noise", ["none", "seeded"])
    def test_the_order_of_telling_changes_nothing(self, method: Method, noise: Noise) -> None:
        def run(arrange: Callable[[list[Trial]], list[Trial]]) -> Trace:
            optimizer = Optimizer(bounds=BOX, method=method, noise=noise, max_evals=40, seed=0)
            while trials := optimizer.ask(4):
                for trial in arrange(trials):
                    optimizer.tell(trial, valley(trial.x, trial.seed))
            return trace(optimizer.result())

        in_order = run(list)
        assert len(in_order) == 40
        assert run(lambda trials: random.Random(1).sample(trials, len(trials))) == in_order

    @pytest.mark.parametrize("noise", ["none", "seeded"])
    def test_a_resume_at_any_point_changes_nothing(
        self, method: Method, noise: Noise, tmp_path: Path
    ) -> None:
        options: dict[str, Any] = {
            "bounds": BOX,
            "method": method,
            "noise": noise,
            "max_evals": 16,
            "seed": 0,
        }
        whole = minimize(valley, **options, checkpoint=tmp_path / "whole")
        lines = (tmp_path / "whole").read_bytes().splitlines(keepends=True)
        for kept in range(noise == "seeded", len(lines), 2):
            (tmp_path / "cut").write_bytes(b"".join(lines[:kept]) + lines[kept][:25])
            fun = Counted(valley)
            resumed = minimize(fun, **options, checkpoint=tmp_path / "cut")
            assert trace(resumed) == trace(whole)
            stored = max(kept - 2, 0)
            assert len(fun.points) == min(stored, 2) + 16 - stored  # Two check the records.

    def test_a_small_discrete_space_is_never_repeated(self, method: Method) -> None:
        space = {"n": Int(1, 4), "kind": ["a", "b", "c"]}
        result = minimize(
            lambda p: p["n"] + (p["kind"] != "b"), space=space, method=method, max_evals=500, seed=0
        )
        settings = [tuple(x.values()) for x in result.history.x]
        assert len(set(settings)) == len(settings) <= 12
        if method.info.categorical:
            assert (len(settings), result.x) == (12, {"n": 1, "kind": "b"})

    def test_conditional_parameters_appear_only_with_their_choice(self, method: Method) -> None:
        space = {
            "shape": Choice({"flat": {}, "round": {"radius": Float(0.1, 10, log=True)}}),
            "k": Int(0, 9),
        }
        result = minimize(
            lambda p: p.get("radius", 1) + p["k"], space=space, method=method, max_evals=30, seed=0
        )
        assert all(("radius" in x) == (x["shape"] == "round") for x in result.history.x)

    def test_options_follow_scikit_learn(self, method: Method) -> None:
        original = clone(method)
        assert original == method
        assert original.set_params(**original.get_params()) is original
        with pytest.raises(ValueError, match="Unknown"):
            original.set_params(no_such_option=1)
