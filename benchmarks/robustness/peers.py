"""The attacks of torchattacks, Foolbox and ART, with their queries counted for each input.

On labels, a peer is credited with its nearest query that fooled the model, even a mere probe.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import foolbox
import numpy as np
import torch
from art.estimators.classification import BlackBoxClassifier
from torch import Tensor, nn

from networks import Case

# Its __init__ imports torchvision, which Square does not need.
sys.modules["torchattacks"] = module_from_spec(find_spec("torchattacks"))
from torchattacks.attacks.square import Square  # noqa: E402

ORDERS = {"linf": np.inf, "l2": 2}


class SquareRun(NamedTuple):
    """Each input's queries, of which a failure has all, and the seconds by the end of each pass."""

    success: Tensor
    queries: Tensor
    seconds: list[float]

    def queries_to_fool(self, n: int) -> int | None:
        spent = self.queries[self.success].sort().values
        return int(spent[n - 1]) if n <= len(spent) else None


def square(case: Case, norm: str, budget: int, first_patch: float, rescale: bool) -> SquareRun:
    peer = Square(case.model, norm.capitalize(), case.eps[norm], budget - 1, p_init=first_patch)
    peer.rescale_schedule, ends = rescale, []
    peer.init_hyperparam(case.x)
    torch.manual_seed(0)
    with case.model.register_forward_hook(lambda *_: ends.append(time.perf_counter() - start)):
        start = time.perf_counter()
        queries, points = peer.attack_single_run(case.x, case.y)
    return SquareRun(case.model(points).argmax(1) != case.y, queries, ends)


class _Spent(Exception):
    pass


class _Witness(nn.Module):
    """Stands for the model in Foolbox, whose every call has one query for each input."""

    def __init__(self, case: Case, norm: str, budget: int) -> None:
        super().__init__()
        self.case, self.norm, self.left = case, norm, budget
        self.nearest = torch.full((len(case.x),), torch.inf)

    def forward(self, points: Tensor) -> Tensor:
        if (left := self.left - 1) < 0:
            raise _Spent
        self.left, logits = left, self.case.model(points)
        distances = (points - self.case.x).flatten(1).norm(ORDERS[self.norm], 1)
        fooled = logits.argmax(1) != self.case.y
        self.nearest = self.nearest.minimum(distances.where(fooled, torch.inf))
        return logits


def nearest_of_other_class(x: np.ndarray, y: np.ndarray, pool: np.ndarray, labels: Any) -> Any:
    """Give the starts that our own methods have too."""
    apart = torch.cdist(*(torch.as_tensor(each).flatten(1) for each in (x, pool))).numpy()
    return pool[np.where(y[:, None] == labels, np.inf, apart).argmin(1)]


def run_foolbox(peer: Any, case: Case, norm: str, budget: int) -> np.ndarray:
    witness, x, y = _Witness(case, norm, budget).eval(), case.x.numpy(), case.y.numpy()
    starts = torch.tensor(nearest_of_other_class(x, y, x, y))
    torch.manual_seed(0)
    with suppress(_Spent):
        model = foolbox.PyTorchModel(witness, (0, 1), "cpu")
        peer.run(model, case.x, case.y, starting_points=starts)
    return witness.nearest.numpy()


def run_art(
    make: Callable[[Any], Any],
    predict: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    norm: str,
    budget: int,
    *,
    with_starts: bool = True,
) -> np.ndarray:
    """Attack inputs within 0 to 1, one at a time as ART does. `predict` gives scores."""
    clean = predict(x)
    labels, nearest = clean.argmax(1), np.full(len(x), np.inf)
    starts = nearest_of_other_class(x, labels, x, labels)

    def witness(points: np.ndarray) -> np.ndarray:
        nonlocal left
        scores = predict(points := points[:left])
        distances = np.linalg.norm((points - x[i]).reshape(len(points), -1), ORDERS[norm], axis=1)
        nearest[i] = distances.min(initial=nearest[i], where=scores.argmax(1) != labels[i])
        if not (left := left - len(points)):
            raise _Spent
        return scores

    np.random.seed(0)  # noqa: NPY002
    for i in range(len(x)):
        left, model = budget, BlackBoxClassifier(witness, x.shape[1:], clean.shape[1], (0, 1))
        options = {"x_adv_init": starts[i, None]} if with_starts else {}
        with suppress(_Spent):
            make(model).generate(x[i, None].astype(np.float32), **options)
    return nearest
