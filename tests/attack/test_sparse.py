import pytest
import torch

from dfo_tune import attack

CASES = [
    ("l0", "pixel-swap"),
    ("l0", "sparse-rs"),
    ("l0", "pointwise"),
    ("patch", "patch-search"),
    ("patch", "sparse-rs"),
    ("patch", "pointwise"),
]
every_case = pytest.mark.parametrize(("norm", "method"), CASES)


def run(model, x, y, norm, method, **options):
    feedback = "labels" if method == "pointwise" else "scores"
    return attack(model, x, y, norm=norm, method=method, feedback=feedback, seed=0, **options)


def size(change, norm):
    """Measure an image's change, with its channels first."""
    places = change.abs().sum(0).nonzero()
    if norm == "l0" or not len(places):
        return len(places)
    return int((places.amax(0) - places.amin(0)).max()) + 1


@every_case
@pytest.mark.parametrize("eps", [3, None, [2, 4]], ids=str)
def test_examples_lie_in_the_threat_model_and_are_counted(digits, spy, norm, method, eps):
    model, x, y = digits
    x, y, watched = x[:10], y[:10], spy(model)
    result = run(watched, x, y, norm, method, eps=eps, max_queries=120, batch_size=7)
    sizes = torch.tensor([size(change, norm) for change in result.x_adv - x])
    assert (sizes > 0).sum() >= 5
    assert torch.equal(sizes[result.success].float(), result.distance[result.success])
    assert sizes.max() <= (64 if eps is None else torch.tensor(eps).max())
    assert torch.equal(model(result.x_adv).argmax(1) != y, result.success)
    assert result.queries.max() <= 120
    assert result.queries.sum() == len(watched.rows)
    assert 0 <= watched.rows.min() <= watched.rows.max() <= 1


@pytest.mark.parametrize(("norm", "method"), [each for each in CASES if each[1] != "pointwise"])
def test_searches_on_scores_never_leave_the_threat_model(plane, spy, norm, method):
    model = plane((3, 7, 9))
    watched = spy(lambda x: model.score(x) + 1000)
    run(watched, model.x[:1], None, norm, method, eps=3, max_queries=200, outputs="logits")
    assert max(size(row - model.x[0], norm) for row in watched.rows) == 3


@pytest.mark.parametrize("norm", ["l0", "patch"])
def test_the_default_finds_a_planes_least_size(plane, norm):
    model = plane((3, 6, 6))
    margins, away = model.score(model.x) + 8, -model.normal.expand_as(model.x)
    gains = (away * ((away > 0).float() - model.x)).sum(1)
    if norm == "l0":
        reach = gains.flatten(1).sort(descending=True).values.cumsum(1)
    else:
        windows = (gains.unfold(1, s, 1).unfold(2, s, 1).sum((3, 4)) for s in range(1, 7))
        reach = torch.stack([each.amax((1, 2)) for each in windows], 1)
    exact = (reach <= margins[:, None]).sum(1) + 1
    result = attack(lambda x: model.score(x) + 8, model.x, norm=norm, seed=0)
    assert exact.min() > 1
    assert (result.distance >= exact).all()
    assert (result.distance == exact).float().mean() > 0.9


@pytest.mark.parametrize("norm", ["l0", "patch"])
def test_the_default_fools_more_than_sparse_rs(digits, norm):
    auto, peer = (run(*digits, norm, m, eps=2, max_queries=50) for m in ("auto", "sparse-rs"))
    assert auto.success.sum() > peer.success.sum()


@every_case
@pytest.mark.parametrize("shape", [(1,), (9,), (2, 33), (7, 5), (9, 6, 3), (2, 3, 4, 5)], ids=str)
def test_inputs_may_have_any_shape_and_eps_may_pass_it(plane, shape, norm, method):
    model = plane(shape)
    result = run(model, model.x, model.y, norm, method, eps=12, max_queries=60)
    assert result.success.float().mean() > 0.5
    assert torch.equal(model(result.x_adv).argmax(1) != model.y, result.success)


@every_case
def test_masks_levels_and_targets_hold(digits, norm, method):
    model, x, y = digits
    mask, target = torch.arange(8) >= 2, (y + 1) % 10
    options = {"mask": mask, "levels": 17, "target": target, "max_queries": 150}
    result = run(model, x, y, norm, method, eps=6, **options)
    assert (result.distance > 0).sum() > 5
    assert torch.equal(model(result.x_adv).argmax(1) == target, result.success)
    assert torch.equal(result.x_adv[..., :2], x[..., :2])
    assert torch.equal((result.x_adv * 16).round() / 16, result.x_adv)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": 0.1}, "0.1 is not whole"),
        ({"bounds": None}, "give bounds"),
        ({"scale": 2}, "Leave out scale"),
        ({"method": "square"}, "'pixel-swap', 'sparse-rs'"),
        ({"method": "cma-es"}, "does not search under norm='l0'"),
        ({"method": "sparse-rs", "feedback": "labels"}, "'pointwise'"),
        ({"freeze": [0]}, "is for a table"),
    ],
)
def test_what_does_not_suit_is_refused_before_any_query(digits, spy, options, message):
    watched = spy(digits[0])
    with pytest.raises(ValueError, match=message):
        attack(watched, digits[1], **{"eps": 2, "norm": "l0"} | options)
    assert not watched.batches
