"""Searches that each follow one input, and share every forward pass."""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import torch
from torch import Tensor

from dfo_tune_attack.tensors.oracle import Oracle

_Result = TypeVar("_Result")
# It yields rows of changes, and is sent a list with the answer to each.
Probing: TypeAlias = Generator[Tensor, list[Any], _Result]


class Interleaver:
    """Runs a search for each open input.

    Attributes
    ----------
    width : int
        The changes that a search may yield at once, if all are to fit in a batch.
    """

    def __init__(self, oracle: Oracle, answer: Callable[[Tensor, Tensor], Tensor]) -> None:
        self._oracle, self._answer, self.width = oracle, answer, 1

    def run(self, search: Callable[[int], Probing[None]]) -> None:
        """Go on until each input is fooled or out of queries, or its search has given up."""
        oracle = self._oracle
        searches = {row: search(row) for row in oracle.open.tolist()}
        replies: dict[int, Any] = dict.fromkeys(searches)
        while replies:
            self.width, requests = max(oracle.classifier.batch_size // len(replies), 1), {}
            for row, reply in replies.items():
                try:
                    requests[row] = searches[row].send(reply)
                except StopIteration:
                    continue
            if not requests:
                return
            changes = torch.cat(list(requests.values()))[:, None]
            owners = [row for row, request in requests.items() for _ in range(len(request))]
            answers = iter(
                self._answer(torch.tensor(owners, device=changes.device), changes).tolist()
            )
            replies = {
                row: [next(answers)[0] for _ in range(len(r))] for row, r in requests.items()
            }
            replies = {row: replies[row] for row in oracle.open.tolist() if row in replies}
