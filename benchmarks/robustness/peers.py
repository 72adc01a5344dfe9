"""The attacks of torchattacks, Foolbox and ART, each at the best of a few settings.

On labels, a peer is credited with its nearest query that fooled the model, even a mere probe.
"""

import sys
from contextlib import suppress
from importlib.util import find_spec, module_from_spec
from itertools import product

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.harness.suite import Values
from benchmarks.robustness.networks import Case, load_case

ORDERS = {"linf": np.inf, "l2": 2}
INPUTS_ON_LABELS = 40
_FIRST_PATCHES = 0.1, 0.3, 0.8  # Square's, each with its schedule stretched to the budget or not.
_FIRST_PROBES = 10, 30, 100  # HopSkipJump's, for its first estimate of a gradient.


def queries_spent(success: Tensor, queries: Tensor, budget: int) -> Values:
    """Give the mean queries, in which a failure counts as the budget, and those of each success."""
    return {
        "loss": float(queries.float().where(success, budget).mean()),
        "fooled": float(success.double().mean()),
        "queries": queries[success].int().sort().values.tolist(),
    }


def square(problem: str, seed: int, budget: int) -> Values:
    if "torchattacks" not in sys.modules:  # Its __init__ imports torchvision, which is not needed.
        sys.modules["torchattacks"] = module_from_spec(find_spec("torchattacks"))
    from torchattacks.attacks.square import Square

    (model, x, y, norm, eps), runs = load_case(problem, 200), []
    for first_patch, rescale in product(_FIRST_PATCHES, [False, True]):
        peer = Square(model, norm.capitalize(), eps, budget - 1, p_init=first_patch)
        peer.rescale_schedule = rescale
        peer.init_hyperparam(x)
        torch.manual_seed(seed)
        queries, points = peer.attack_single_run(x, y)
        runs.append(queries_spent(model(points).argmax(1) != y, queries, budget))
    return min(runs, key=lambda run: run["loss"])


class _Spent(Exception):
    pass


class _Witness(nn.Module):
    """Stands for the model, and keeps each input's nearest query that fooled it."""

    def __init__(self, case: Case, budget: int) -> None:
        super().__init__()
        self.case, self.left = case, budget
        self.nearest = torch.full((len(case.x),), torch.inf)

    def forward(self, points: Tensor) -> Tensor:
        """Answer some queries for each input, in the inputs' order."""
        model, x, y, norm, _ = self.case
        logits, rounds = model(points), points.view(-1, *x.shape)[: self.left]
        distances = (rounds - x).flatten(2).norm(ORDERS[norm], 2)
        fooled = logits.argmax(1).view(-1, len(x))[: self.left] != y
        self.nearest = self.nearest.minimum(distances.where(fooled, torch.inf).amin(0))
        self.left -= len(rounds)
        if not self.left:
            raise _Spent
        return logits


def _starts(case: Case) -> Tensor:
    """Give each input's nearest of another class, from which our own methods start too."""
    apart = torch.cdist(case.x.flatten(1), case.x.flatten(1))
    return case.x[apart.where(case.y[:, None] != case.y, torch.inf).argmin(1)]


def foolbox(problem: str, seed: int, budget: int) -> Values:
    from foolbox import PyTorchModel
    from foolbox.attacks import HopSkipJumpAttack

    case = load_case(problem, INPUTS_ON_LABELS)

    def median(probes: int) -> float:
        witness = _Witness(case, budget).eval()
        peer = HopSkipJumpAttack(None, budget, probes, constraint=case.norm)
        torch.manual_seed(seed)
        with suppress(_Spent):
            model = PyTorchModel(witness, (0, 1), "cpu")
            peer.run(model, case.x, case.y, starting_points=_starts(case))
        return float(np.median(witness.nearest))

    return {"loss": min(map(median, _FIRST_PROBES))}


def art(problem: str, seed: int, budget: int) -> Values:
    from art.attacks.evasion import HopSkipJump
    from art.estimators.classification import BlackBoxClassifier

    case = load_case(problem, INPUTS_ON_LABELS)
    starts = _starts(case).numpy()

    def nearest(i: int, probes: int) -> float:
        """Attack one input, since ART takes them one at a time."""
        witness = _Witness(case._replace(x=case.x[i, None], y=case.y[i, None]), budget)
        model = BlackBoxClassifier(
            lambda points: witness(torch.tensor(points).float()).numpy(),
            starts[0].shape,
            10,
            (0, 1),
        )
        options = {"norm": ORDERS[case.norm], "max_iter": budget, "init_eval": probes}
        with suppress(_Spent):
            peer = HopSkipJump(model, verbose=False, **options)
            peer.generate(witness.case.x.numpy(), x_adv_init=starts[i, None])
        return float(witness.nearest)

    np.random.seed(seed)  # noqa: NPY002 (ART draws from it)
    runs = [[nearest(i, probes) for i in range(len(starts))] for probes in _FIRST_PROBES]
    return {"loss": float(np.median(runs, axis=1).min())}
