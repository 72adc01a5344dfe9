"""What holds for any space, budget or damage to a file."""

import io
import json
import math
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfo_tune import Choice, Float, Int, Optimizer, Policy, minimize
from dfo_tune.problem.spaces.parameters import ParameterSpace

SAMPLES = Path(__file__).parent / "samples"
RUN = {"bounds": [(0, 1)] * 2, "method": "random-search", "max_evals": 6, "seed": 0}

ends = st.lists(st.integers(1, 10**6), min_size=2, max_size=2, unique=True).map(sorted)
leaves = st.one_of(
    st.builds(lambda e, log: Float(e[0] / 1e3, e[1] / 1e3, log), ends, st.booleans()),
    st.builds(lambda e, log: Int(*e, log), ends, st.booleans()),
    st.lists(st.text(max_size=3) | st.integers(), min_size=2, max_size=5, unique=True),
)
spaces = st.builds(
    lambda a, b, c: {"a": a, "kind": Choice({"x": {"b": b}, "y": {"c": c}, "z": {}})},
    *[leaves] * 3,
)


@given(spaces, st.integers(0, 99))
def test_a_point_decodes_within_its_ranges_and_back(ranges, seed):
    space = ParameterSpace(ranges)
    point = space.snap(np.random.default_rng(seed).uniform(-0.2, 1.2, space.n))
    x = space.decode(point)
    for name, allowed in ({"a": ranges["a"]} | ranges["kind"].values[x["kind"]]).items():
        assert (
            x[name] in allowed
            if isinstance(allowed, list)
            else allowed.low <= x[name] <= allowed.high
        )
    assert np.array_equal(space.snap(point), point)
    assert space.snap(space.encode(x)) == pytest.approx(point)


@given(
    st.sampled_from(["auto", "nelder-mead", "spsa", "racing", "cma-es"]),
    st.sampled_from([("none", None), ("random", None), ("seeded", None), ("seeded", 3)]),
    st.sampled_from([None, [1, 3], [1, 4, 16]]),
    st.integers(3, 14),
    st.integers(1, 4),
    st.floats(0, 1),
)
def test_no_budget_is_overspent(method, noise, fidelities, budget, n_workers, failing):
    costs = []

    def fun(x, *rest):
        costs.append(rest[-1] / fidelities[-1] if fidelities else 1)
        return math.nan if x[0] < failing else x @ x

    options = {"noise": noise[0], "n_samples": noise[1], "fidelities": fidelities}
    with ThreadPoolExecutor(n_workers) as pool:
        result = minimize(
            fun, **RUN | options | {"method": method, "max_evals": budget}, executor=pool
        )
    assert result.nfev == len(costs)
    assert 1 <= sum(costs) <= budget + 1e-9


@given(st.lists(st.floats(), min_size=6, max_size=6), st.text(), st.floats(0, 1))
def test_a_checkpoint_keeps_any_value_and_may_be_cut_anywhere(values, text, share):
    options = RUN | {"bounds": None, "space": {"x": Float(0, 1), text: [text, None]}}
    with TemporaryDirectory() as folder:
        path = Path(folder) / "run"
        first = Optimizer(**options, checkpoint=path)
        for value in values:
            first.tell(first.ask(), value)
        path.write_bytes(cut := (whole := path.read_bytes())[: round(share * len(whole))])
        kept = Optimizer(**options, checkpoint=path).result().history.fun
    assert np.array_equal(kept, values[: max(cut.count(b"\n") - 2, 0)], equal_nan=True)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "run"
    return minimize(sum, **RUN, checkpoint=path).history.fun.tolist(), path.read_bytes()


def resume(content):
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder) / "run").write_bytes(content)
        return minimize(sum, **RUN, checkpoint=path).history.fun.tolist()


def spoil(content, place, junk):
    i = int(place * (len(content) - 1))
    return content[:i] + junk + content[i + 1 :]


@given(st.floats(0, 1), st.binary(max_size=3))
def test_damage_to_a_checkpoint_is_refused_or_harmless(checkpoint, place, junk):
    values, content = checkpoint
    with suppress(ValueError):
        assert resume(spoil(content, place, junk)) == values


@pytest.mark.parametrize("line", [1, 4, -1])
@pytest.mark.parametrize(
    ("key", "value"),
    [("asked", 10**15), ("window", 0), ("point", [0.5]), ("level", 3), ("id", -1), ("sample", 9)],
)
def test_a_line_without_a_checksum_cannot_hang_a_resume(checkpoint, line, key, value):
    lines = list(map(json.loads, re.sub(rb', "crc": \d+', b"", checkpoint[1]).splitlines()))
    lines[line][key] = value
    try:
        outcome = resume("".join(json.dumps(each) + "\n" for each in lines).encode())
    except ValueError as error:
        outcome = checkpoint[0] if "is damaged" in str(error) else error
    assert outcome == checkpoint[0]


@given(st.floats(0, 1), st.binary(max_size=3))
def test_damage_to_a_policy_is_refused_or_harmless(place, junk):
    content = (SAMPLES / "policy-v1.npz").read_bytes()
    with TemporaryDirectory() as folder, suppress(ValueError):
        (path := Path(folder) / "policy.npz").write_bytes(spoil(content, place, junk))
        assert np.array_equal(Policy.load(path).weights, np.load(io.BytesIO(content))["weights"])
