import itertools

import numpy as np
import pytest
from scipy.optimize import rosen
from scipy.spatial.distance import pdist

from dfo_tune import GPS, MADS, Optimizer, minimize


def bowl(x):
    return float(np.sum(np.arange(1, len(x) + 1) * (x - 0.77) ** 2))


def valley(x):
    return 100 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - np.pi) ** 2


def ridge(x):
    """From the diagonal, only directions within 18 degrees of it go downhill."""
    return 3 * abs(x[0] - x[1]) + abs(x[0] + x[1])


def points(method, fun, x0, budget):
    return np.array(minimize(fun, x0, x_scale=1, method=method, max_evals=budget, seed=0).history.x)


def test_the_simplex_keeps_its_shape():
    seen = points("simplex", bowl, np.zeros(3), 70)
    sizes = set()
    for i in range(3, len(seen)):
        faces = itertools.combinations(seen[max(i - 12, 0) : i], 3)
        edges = [pdist([seen[i], *face]) for face in faces]
        sizes |= {round(np.log2(0.1 / e[0]), 6) for e in edges if np.ptp(e) < 1e-9}
        if len(sizes) == 1:  # After a shrink, a vertex comes before the rest of its simplex.
            assert i > 25 or any(np.ptp(e) < 1e-9 for e in edges)
    assert sizes >= {0, 1, 2}
    assert all(size == int(size) for size in sizes)


def test_coordinate_search_changes_one_coordinate_at_a_time():
    seen = points("coordinate-search", bowl, np.zeros(4), 150)
    for i in range(1, len(seen)):
        assert np.count_nonzero(seen[i] - min(seen[:i], key=bowl)) == 1


def test_pattern_moves_beat_coordinate_search_in_a_slanted_valley(cost):
    starts = np.random.default_rng(0).uniform(-1, 1, (5, 2))
    with_moves, without = (
        np.median([cost(method, valley, start, 1e-6) for start in starts])
        for method in ("hooke-jeeves", "coordinate-search")
    )
    assert with_moves < without / 2


def test_multidirectional_search_asks_for_n_points_at_a_time(batches):
    sizes = [len(batch) for batch in batches("multidirectional", bowl, np.zeros(6), 130)[:-1]]
    assert sizes[0] == 7
    assert set(sizes[1:]) <= {5, 6}  # A reflection can land on an earlier vertex.
    assert sizes.count(6) > len(sizes) / 2


@pytest.mark.parametrize("directions", ["maximal", "minimal"])
@pytest.mark.parametrize("decrease", ["simple", "sufficient"])
@pytest.mark.parametrize("poll", ["opportunistic", "full"])
def test_gps_stays_on_its_mesh_and_converges(directions, decrease, poll):
    method = GPS(directions=directions, decrease=decrease, poll=poll, step=0.125, tolerance=2**-13)
    result = minimize(bowl, [0.0, 0.0], method=method, max_evals=1000)
    cells = np.array(result.history.x[:-9]) * 2**12  # The rest are the test of stationarity.
    assert cells == pytest.approx(cells.round(), abs=1e-6)
    assert result.x == pytest.approx([0.77, 0.77], abs=1e-3)


def test_a_full_poll_takes_the_best_point_and_an_opportunistic_one_the_first():
    def second_centre(poll):
        seen = points(GPS(poll=poll, search=False), bowl, np.zeros(3), 12)
        return np.median(seen[7:] if poll == "full" else seen[1:3], axis=0)

    assert second_centre("full") == pytest.approx([0, 0, 0.1])
    assert second_centre("opportunistic")[0] == pytest.approx(0.1)


def test_sufficient_decrease_refuses_a_gain_that_is_tiny_for_its_step():
    def shelf(x):
        return -1e-9 * x[0] if x[0] > 0.15 else 0.2 - x[0]

    def travel(decrease):
        return minimize(shelf, [0.0], x_scale=1, method=GPS(decrease=decrease), max_evals=30).x[0]

    assert travel("sufficient") < 1 < travel("simple")


def test_the_search_step_speeds_up_a_long_descent(cost):
    run = lambda x: (x[0] - 50) ** 2 + x[1] ** 2, [0, 0], 1.0
    assert cost(GPS(), *run, x_scale=1) < cost(GPS(search=False), *run, x_scale=1) / 3


@pytest.mark.parametrize("directions", ["orthogonal", "triangular"])
@pytest.mark.parametrize("search", [True, False])
def test_mads_passes_a_kink_at_which_gps_stalls(directions, search):
    assert minimize(ridge, [1.0, 1.0], method="gps").fun > 1.99
    method = MADS(directions=directions, search=search)
    assert minimize(ridge, [1.0, 1.0], method=method, seed=0).fun < 1e-5


def test_the_model_search_saves_mads_evaluations(cost):
    with_search, without = (cost(MADS(search=s), bowl, np.zeros(4), 1e-6) for s in (True, False))
    assert with_search < without / 2


@pytest.mark.parametrize(("fun", "n"), [(bowl, 6), (rosen, 3)])
def test_sid_psm_needs_fewer_evaluations_than_gps(cost, fun, n):
    assert cost("sid-psm", fun, np.zeros(n), 1e-6) < cost("gps", fun, np.zeros(n), 1e-6) / 2


def test_one_slow_evaluation_holds_up_no_worker():
    optimizer = Optimizer(x0=np.zeros(3), x_scale=1, method="async-pattern-search", max_evals=400)
    start, slow, *running = optimizer.ask(5)
    optimizer.tell(start, bowl(start.x))
    for _ in range(200):
        running += optimizer.ask(4 - len(running))
        assert len(running) == 4
        trial = running.pop(0)
        optimizer.tell(trial, bowl(trial.x))
    assert optimizer.result().fun < 1e-4
    optimizer.tell(slow, -1.0)
    assert np.array_equal(optimizer.result().x, slow.x)


def test_an_asynchronous_run_with_workers_resumes_without_repeats(tmp_path):
    options = {"method": "async-pattern-search", "n_jobs": 2, "checkpoint": tmp_path / "run"}
    first = minimize(bowl, np.zeros(3), max_evals=40, **options)
    second = minimize(bowl, np.zeros(3), max_evals=200, **options)
    assert len({x.tobytes() for x in second.history.x}) == second.nfev == 200
    assert second.fun < min(first.fun, 1e-3)
