"""An attack's course through its batches, and the gathering of its result."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from dfo_tune_attack.result import AttackResult, Example
from dfo_tune_attack.tensors.data.batches import Batch, check_classes
from dfo_tune_attack.tensors.data.inputs import Inputs
from dfo_tune_attack.tensors.methods.registry import Attacker
from dfo_tune_attack.tensors.model.classifier import Classifier
from dfo_tune_attack.tensors.modes import plain_arithmetic
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.region import Region
from dfo_tune_attack.tensors.rng import TensorRng
from dfo_tune_attack.tensors.threat import ThreatModel

_EXAMPLES = 16  # Kept for the picture.
_FLAT_AFTER = 20  # Queries. Fewer may all have changed features that do not matter.


class BatchAttack:
    """Attacks one batch after another.

    Attributes
    ----------
    n_inputs : int
        Those that have a result.
    """

    def __init__(
        self,
        classifier: Classifier,
        threat: ThreatModel,
        attacker: Attacker,
        max_queries: int,
        *,
        keep_inputs: bool,
    ) -> None:
        self._classifier, self._threat, self._attacker = classifier, threat, attacker
        self._max_queries, self._keep_inputs = max_queries, keep_inputs
        self._parts: list[dict[str, Tensor]] = []
        self._examples: list[Example] = []
        self._oracle: Oracle | None = None
        self.n_inputs = self._n_fooled = self._n_flat = self._n_startless = 0

    def run(self, inputs: Inputs, rng: TensorRng) -> None:
        size, layout = self._classifier.batch_size, self._threat.layout
        for i, x in enumerate(torch.split(inputs.first.x, size)):
            self._threat.check(layout.flatten(x), i * size)
        for batch in inputs.batches(size):
            if self.n_inputs + len(batch.x) > len(inputs.first.x):
                self._threat.check(layout.flatten(batch.x), self.n_inputs)
            with plain_arithmetic():  # The source is read in the caller's modes.
                self._attack(batch, inputs, rng)

    def _attack(self, batch: Batch, inputs: Inputs, rng: TensorRng) -> None:
        oracle = self._open(batch, rng.device)
        self._check_outputs(oracle, batch, inputs)
        self._oracle = oracle
        try:
            if self._threat.eps and len(oracle.open):
                with torch.inference_mode():  # It makes small operations faster.
                    self._attacker.search(oracle, rng)
                self._n_startless += len(oracle.open)
        finally:
            self._oracle = None
            self._gather(oracle, batch.x.device)

    def progress(self) -> tuple[float, int]:
        """Give the inputs that are settled, counting parts of budgets, and those fooled."""
        if (oracle := self._oracle) is None:
            return self.n_inputs, self._n_fooled
        unspent = float((1 - oracle.queries[oracle.open] / self._max_queries).sum())
        return self.n_inputs + len(oracle.queries) - unspent, self._n_fooled + _count_fooled(oracle)

    def result(self, *, complete: bool) -> AttackResult:
        columns: dict[str, Any] = {"x_adv": None}
        with plain_arithmetic():
            for key in self._parts[0]:
                columns[key] = torch.cat([part[key] for part in self._parts])
        return AttackResult(
            **columns,
            method=self._attacker.name,
            norm=self._threat.norm,
            eps=self._threat.eps,
            max_queries=self._max_queries,
            complete=complete,
            _examples=self._examples,
        )

    def doubts(self) -> Iterator[str]:
        """Tell of failures that are no sign of robustness."""
        if self._n_flat:
            yield (
                f"For {self._n_flat:,} inputs no query changed the scores, so their survival "
                "proves nothing. Give the model's logits, give eps and scale= in the features' "
                "own units, or try feedback='labels'."
            )
        if self._n_startless:
            yield (
                f"For {self._n_startless:,} inputs the search found no point to start from, so "
                "their survival proves nothing. Include inputs that get the wanted labels."
            )

    def _open(self, batch: Batch, device: torch.device) -> Oracle:
        x, y, target = (None if each is None else each.to(device) for each in batch)
        assert x is not None
        region = Region(self._threat, self._threat.layout.flatten(x))
        numbers = self.n_inputs + torch.arange(len(x), device=device)
        return Oracle(self._classifier, region, numbers, y, target, self._max_queries)

    def _check_outputs(self, oracle: Oracle, batch: Batch, inputs: Inputs) -> None:
        if oracle.clean.scores is None:
            return self._attacker.refuse_labels("the model gives only labels")
        n_classes = oracle.clean.scores.shape[1]
        if not self.n_inputs:
            check_classes("y", inputs.first.y, n_classes)
            check_classes("target", inputs.targets, n_classes)
        return check_classes("y", batch.y, n_classes)

    def _gather(self, oracle: Oracle, device: torch.device) -> None:
        layout, x = self._threat.layout, oracle.region.x
        columns = {
            "success": oracle.fooled,
            "queries": oracle.queries,
            "distance": oracle.distance.to(torch.promote_types(x.dtype, torch.float32)),
            "y": oracle.truth,
            "clean_labels": oracle.clean.labels,
            "adversarial_labels": oracle.labels,
        }
        if self._keep_inputs:
            columns["x_adv"] = layout.restore(oracle.adversarial)
        self._parts.append({name: column.to(device) for name, column in columns.items()})
        for i in oracle.distance.nonzero()[: _EXAMPLES - len(self._examples), 0].tolist():
            pair = torch.stack([x[i], oracle.adversarial[i]]).cpu().view(2, *layout.grid)
            self._examples.append(Example(self.n_inputs + i, *pair))
        flat = ~oracle.moved & ~oracle.fooled & (oracle.queries > _FLAT_AFTER)
        self._n_flat += int(flat.sum()) * self._attacker.needs_scores
        self.n_inputs += len(x)
        self._n_fooled += _count_fooled(oracle)


def _count_fooled(oracle: Oracle) -> int:
    return int(oracle.distance.count_nonzero())
