"""torchattacks' Square and Foolbox's HopSkipJump, with their queries counted for each input."""

import sys
import time
from contextlib import suppress
from importlib.util import find_spec, module_from_spec
from typing import NamedTuple

import foolbox
import torch
from torch import Tensor, nn

from networks import Case

# Its __init__ imports torchvision, which Square does not need.
sys.modules["torchattacks"] = module_from_spec(find_spec("torchattacks"))
from torchattacks.attacks.square import Square  # noqa: E402


class Outcome(NamedTuple):
    """Each input's success and queries. A failure has the whole budget."""

    success: Tensor
    queries: Tensor
    seconds: float

    def __str__(self) -> str:
        return (
            f"{self.success.float().mean():.0%} in {self.mean_queries:.0f} queries "
            f"({self.seconds:.1f} s, {1e6 * self.seconds / self.queries.sum():.0f} µs each)"
        )

    @property
    def mean_queries(self) -> float:
        return float(self.queries.float().mean())


def square(case: Case, norm: str, budget: int, first_patch: float, rescale: bool) -> Outcome:
    peer = Square(case.model, norm.capitalize(), case.eps[norm], budget - 1, p_init=first_patch)
    peer.rescale_schedule = rescale
    peer.init_hyperparam(case.x)
    torch.manual_seed(0)
    start = time.perf_counter()
    queries, points = peer.attack_single_run(case.x, case.y)
    seconds = time.perf_counter() - start
    return Outcome(case.model(points).argmax(1) != case.y, queries, seconds)


class _Spent(Exception):
    pass


class _Witness(nn.Module):
    """Credits the peer with the first of its queries that is a success, even a mere probe."""

    def __init__(self, case: Case, norm: str, budget: int) -> None:
        super().__init__()
        self.case, self.norm, self.budget, self.calls = case, norm, budget, 0
        self.first = torch.full_like(case.y, budget + 1)

    def forward(self, points: Tensor) -> Tensor:
        self.calls += 1
        if self.calls > self.budget:
            raise _Spent
        model, x, y, eps = self.case
        logits, order = model(points), {"linf": torch.inf, "l2": 2}[self.norm]
        near = (points - x).flatten(1).norm(order, 1) <= eps[self.norm]
        self.first[near & (logits.argmax(1) != y) & (self.first > self.calls)] = self.calls
        return logits


def hop_skip_jump(case: Case, norm: str, budget: int, first_probes: int) -> Outcome:
    """Start it from the nearest input of another class, as our methods do."""
    flat, witness = case.x.flatten(1), _Witness(case, norm, budget).eval()
    apart = torch.cdist(flat, flat).masked_fill(case.y[:, None] == case.y, torch.inf)
    peer = foolbox.attacks.HopSkipJumpAttack(
        steps=budget, initial_gradient_eval_steps=first_probes, constraint=norm
    )
    torch.manual_seed(0)
    start = time.perf_counter()
    with suppress(_Spent):
        model = foolbox.PyTorchModel(witness, (0, 1), "cpu")
        peer.run(model, case.x, case.y, starting_points=case.x[apart.argmin(1)])
    seconds = time.perf_counter() - start
    return Outcome(witness.first <= budget, witness.first.clamp(max=budget), seconds)
