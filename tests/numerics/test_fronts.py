import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dfo_tune.numerics.gaussian_process.improvement import log_expected_volume
from dfo_tune.numerics.pareto.dominance import count_dominators, nondominated, open_boxes
from dfo_tune.numerics.pareto.nondominated_set import NondominatedSet

shapes = st.tuples(st.integers(1, 12), st.integers(2, 4))
losses = arrays(float, shapes, elements=st.integers(0, 4))


@given(losses)
def test_the_front_is_what_nothing_dominates(rows):
    counts = [sum((other <= row).all() and (other < row).any() for other in rows) for row in rows]
    assert count_dominators(rows).tolist() == counts
    assert (
        rows[nondominated(rows)].tolist() == np.unique(rows[np.equal(counts, 0)], axis=0).tolist()
    )


@given(losses)
def test_boxes_cover_the_undominated_region_once(rows):
    lower, upper = open_boxes(rows[nondominated(rows)], np.full(rows.shape[1], 5.0))
    probes = np.random.default_rng(0).uniform(-1, 5, (300, 1, rows.shape[1]))
    covered = ((lower < probes) & (probes < upper)).all(axis=2).sum(axis=1)
    assert covered.tolist() == (~(rows < probes).all(axis=2).any(axis=1)).tolist()


def test_the_expected_volume_matches_sampling():
    front, reference = np.array([[0.0, 2], [1, 1], [2, 0]]), np.array([3.0, 3])
    mean, deviation = np.array([0.8, 1.2]), np.array([0.5, 0.7])
    rng = np.random.default_rng(0)
    draws, probes = rng.normal(mean, deviation, (400_000, 2)), rng.uniform(-2, 3, (400_000, 2))
    gained = (draws < probes).all(axis=1) & ~(front < probes[:, None]).all(axis=2).any(axis=1)
    volume = log_expected_volume(mean[None], deviation[None] ** 2, *open_boxes(front, reference))
    assert np.exp(volume) == pytest.approx([25 * gained.mean()], rel=0.03)


@pytest.mark.parametrize("n_objectives", [2, 3, 5])
@pytest.mark.parametrize("in_order", [False, True])
def test_the_archive_holds_what_nothing_betters(n_objectives, in_order):
    rng = np.random.default_rng(0)
    losses = (rng.dirichlet(np.ones(n_objectives), 1500) * rng.uniform(1, 1.1, (1500, 1))).round(3)
    losses = np.unique(losses, axis=0) if in_order else rng.permutation(np.unique(losses, axis=0))
    archive, held = NondominatedSet(), set()
    for i, row in enumerate(losses.tolist()):
        if (displaced := archive.add(row, i)) is not None:
            held = (held | {i}) - set(displaced)
    expected = np.flatnonzero(count_dominators(losses) == 0).tolist()
    assert sorted(archive) == sorted(held) == sorted(nondominated(losses)) == expected
    assert archive.add(losses[expected[0]].tolist(), "again") is None
