"""Optuna's own tests of a sampler."""

from functools import partial

import pytest

from dfo_tune import DFOSampler

pytest_samplers = pytest.importorskip("optuna.testing.pytest_samplers")  # Older ones ship none.

# Methods that share a skeleton meet a study's ranges alike. test_trials.py runs all the others.
EVERY_SKELETON = [
    "bayes",
    "random-search",
    "local-portfolio",
    "cma-es",
    "spsa",
    "racing",
    "hoo",
    "astro-df",
]


class TestBasic(pytest_samplers.BasicSamplerTestCase):
    @pytest.fixture(params=EVERY_SKELETON)
    def sampler(self, request):
        return partial(DFOSampler, request.param, seed=0)


class TestRelative(pytest_samplers.RelativeSamplerTestCase):
    @pytest.fixture(params=["auto", "nelder-mead"])
    def sampler(self, request):
        return partial(DFOSampler, request.param, seed=0)


class TestMultiObjective(pytest_samplers.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return DFOSampler


class TestSingleOnly(pytest_samplers.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return partial(DFOSampler, "spsa")
