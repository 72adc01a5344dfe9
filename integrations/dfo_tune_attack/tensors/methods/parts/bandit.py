"""A bandit that is pulled for many inputs at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from dfo_tune_attack.tensors.rng import TensorRng

_PRIOR_PULLS = 4  # Each arm starts as if it had earned the mean reward so many times.
_FLOOR = 0.05  # An arm that has failed may suit a later stage of the search.
_MEMORY, _ROUND = 600, 10  # In pulls, of which one round counts as no more than so many.


class Bandit:
    """Draws each arm in proportion to its prior and the square of its recent mean reward."""

    def __init__(self, prior: Sequence[float] | Tensor, device: torch.device) -> None:
        self._prior = torch.as_tensor(prior, dtype=torch.float32, device=device)
        self._rewards, self._pulls = self._prior.new_zeros(2, len(prior))

    def draw(self, n: int, rng: TensorRng) -> Tensor:
        mean = (float(self._rewards.sum()) + 1e-3) / (float(self._pulls.sum()) + 1e-3)
        relative = (self._rewards / mean + _PRIOR_PULLS) / (self._pulls + _PRIOR_PULLS)
        return rng.choices(self._prior * (relative * relative + _FLOOR), n)

    def learn(self, arms: Tensor, rewards: Tensor) -> None:
        kept = 1 - min(len(arms), _ROUND) / _MEMORY
        self._rewards.mul_(kept).index_add_(0, arms, rewards)
        self._pulls.mul_(kept).add_(arms.bincount(minlength=len(self._pulls)))
