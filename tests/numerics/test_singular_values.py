"""A decomposition that NumPy's driver fails to find still has its right value."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import dfo_tune
from dfo_tune.numerics.singular_values import lstsq, pseudo_inverse, svd

_RNG = np.random.default_rng(0)
TABLE = _RNG.normal(size=(40, 3)) @ _RNG.normal(size=(3, 30))


@pytest.fixture(params=["works", "fails"], autouse=True)
def driver(request, monkeypatch):
    def fail(*args, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    if request.param == "fails":
        monkeypatch.setattr(np.linalg, "svd", fail)
        monkeypatch.setattr(np.linalg, "lstsq", fail)


def test_the_factors_give_the_table_back():
    left, values, right = svd(TABLE)
    np.testing.assert_allclose(left * values @ right, TABLE, atol=1e-12)


@pytest.mark.parametrize("table", [TABLE, TABLE.T, np.zeros((2, 3))])
def test_a_singular_table_has_scipys_inverse_and_solution(table):
    inverse, values = linalg.pinv(table), np.arange(len(table), dtype=float)
    np.testing.assert_allclose(pseudo_inverse(table, 1e-12), inverse, atol=1e-12)
    np.testing.assert_allclose(lstsq(table, values), inverse @ values, atol=1e-12)


def test_a_table_that_is_not_finite_raises_the_error_that_methods_catch():
    with pytest.raises(np.linalg.LinAlgError):
        pseudo_inverse(np.full((3, 3), np.nan))


def test_no_other_module_calls_the_driver_that_can_fail():
    call = re.compile(r"linalg\.(pinv|lstsq|svd)\((?!.*compute_uv=False)")
    files = Path(dfo_tune.__file__).parent.rglob("*.py")
    callers = [each.name for each in files if call.search(each.read_text("utf-8"))]
    assert callers == ["singular_values.py"]
