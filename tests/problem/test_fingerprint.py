"""Fingerprints tell apart whatever can change a result, and nothing else."""

import copy
import functools
import itertools
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_selector
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.metrics import fbeta_score, make_scorer
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from dfo_tune.problem.identity.fingerprint import fingerprint

LONG = np.arange(5000.0)
FRAME = pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})


def defined(source, name="f"):
    exec(source, scope := {"__name__": "__main__"})
    return scope[name]


def power(k):
    return lambda x: x**k


def cyclic(k):
    (items := [k]).append(items)
    return items


class Opaque:
    def __init__(self, k):
        self.k, self.lock = k, threading.Lock()


def categories(order):
    return FRAME.astype({"b": pd.CategoricalDtype(order)})


VARIANTS = {
    "code": lambda k: FunctionTransformer([lambda x: x + 1, lambda x: x - 1][k]),
    "closure": lambda k: FunctionTransformer(power(k)),
    "default": lambda k: lambda x, k=k: x**k,
    "inner function": lambda k: defined(f"f = lambda xs: [x + {k} for x in xs]"),
    "helper": lambda k: defined(f"g = lambda x: x + {k}\nf = lambda x: g(x)"),
    "method": lambda k: defined(f"class f:\n def fit(self): return {k}")(),
    "cached function": lambda k: functools.cache(power(k)),
    "partial": lambda k: functools.partial(np.add, np.where(LONG == 2500, k, LONG)),
    "library function": lambda k: FunctionTransformer([np.sin, np.cos][k]),
    "selector": lambda k: make_column_selector(dtype_include=["number", "object"][k]),
    "scorer": lambda k: make_scorer(fbeta_score, beta=k + 1),
    "frozen": lambda k: FrozenEstimator(LinearRegression().fit([[0], [1]], [0, k])),
    "random state": lambda k: RandomForestClassifier(random_state=np.random.RandomState(k)),
    "output": lambda k: StandardScaler().set_output(transform=["default", "pandas"][k]),
    "unpicklable": Opaque,
    "cycle": cyclic,
    "shape": lambda k: LONG.reshape(50 + 50 * k, -1),
    "precision": lambda k: LONG.astype([np.float32, np.float64][k]),
    "large integer": lambda k: np.array([2**60 + k]),
    "mask": lambda k: np.ma.array([1.0, 2.0], mask=[k, 0]),
    "sparse width": lambda k: sparse.csr_array(([1.0], ([0], [0])), shape=(2, 2 + k)),
    "column names": lambda k: FRAME.set_axis([["a", "b"], ["b", "a"]][k], axis=1),
    "column type": lambda k: FRAME.astype({"a": [int, "category"][k]}),
    "category order": lambda k: categories([["x", "y"], ["y", "x"]][k]),
    "index": lambda k: FRAME.set_axis([k, 5]),
    "time zone": lambda k: pd.Series(pd.to_datetime([0], utc=True)).dt.tz_convert(f"Etc/GMT+{k}"),
    "ragged lists": lambda k: [[[1, 2], [3]], [[1], [2, 3]]][k],
}


@pytest.mark.parametrize("make", VARIANTS.values(), ids=VARIANTS)
def test_a_fingerprint_follows_the_value(make):
    assert fingerprint(make(0)) == fingerprint(make(0))
    assert fingerprint(make(0)).digest != fingerprint(make(1)).digest


def test_comments_blank_lines_and_memory_layout_do_not_count():
    plain, dressed = "def f(x):\n return x", "\n\ndef f(x):\n 'Doc.'\n # Note.\n return x"
    assert fingerprint(defined(plain)) == fingerprint(defined(dressed))
    assert fingerprint(LONG.reshape(50, -1)) == fingerprint(np.asfortranarray(LONG.reshape(50, -1)))
    assert fingerprint({"a": 1, "b": 2}) == fingerprint({"b": 2, "a": 1})
    assert fingerprint(FRAME) == fingerprint(copy.deepcopy(FRAME))


def test_what_calls_change_does_not_count():
    n, log, tally, ticks, rng = 0, [], {"n": [0]}, itertools.count(), np.random.default_rng()

    def counting():
        nonlocal n
        n += 1
        log.append(next(ticks) + rng.random())
        tally["n"][0] += 1

    class Counting:
        total = 0

        def __init__(self):
            self.seen = []

        def __call__(self):
            type(self).total += 1
            self.seen.append(self.total)

    for function in (counting, Counting()):
        before = fingerprint(function)
        function()
        assert fingerprint(function) == before


def test_global_variables_are_kept_apart_by_name():
    one, two = (fingerprint(defined(f"K = {k}\nL = 3\nf = lambda x: K * x + L")) for k in (1, 2))
    assert one.digest == two.digest
    assert [name for name in one.variables if one.variables[name] != two.variables[name]] == ["K"]


def test_another_process_gives_the_same_fingerprints():
    program = f"""
import runpy
scope = runpy.run_path({__file__!r})
forest = scope["RandomForestClassifier"](3, random_state=0).fit([[0], [1], [2]], ["a", "b", "a"])
values = [make(0) for make in scope["VARIANTS"].values()] + [forest, lambda x: x in {{"a", "b"}}]
print(*map(scope["fingerprint"], values), sep="\\n")
"""
    environments = [os.environ | {"PYTHONHASHSEED": seed} for seed in "12"]
    command = [sys.executable, "-c", program]
    first, second = (subprocess.check_output(command, env=each) for each in environments)
    assert first == second
