"""An attack's course through its batches of tensors, and the gathering of its result."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import torch
from torch import Tensor

from dfo_tune_attack.driver import CALLER, BatchAttack, drive
from dfo_tune_attack.examples import N_SHOWN, GridExample
from dfo_tune_attack.history import AttackHistory
from dfo_tune_attack.request import AttackOptions, ThreatOptions
from dfo_tune_attack.result import AttackResult, Details
from dfo_tune_attack.tensors.data.batches import Batch, check_classes
from dfo_tune_attack.tensors.data.inputs import InputStream
from dfo_tune_attack.tensors.layout import Layout
from dfo_tune_attack.tensors.methods.registry import Attacker, find_attacker
from dfo_tune_attack.tensors.model.classifier import Classifier
from dfo_tune_attack.tensors.model.modules import Modules
from dfo_tune_attack.tensors.modes import CallerModes, plain_arithmetic
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.regions.ball import NormBall
from dfo_tune_attack.tensors.regions.region import PerturbationSet
from dfo_tune_attack.tensors.regions.sparse import Patch, Pixels
from dfo_tune_attack.tensors.rng import TensorRng
from dfo_tune_attack.tensors.threat import ThreatModel

_BATCH_NUMBERS, _BATCH_ROWS = 2**22, 512  # The most in a default batch.
_FLAT_AFTER = 20  # Queries. Fewer may all have changed features that do not matter.
_REGIONS: dict[str, Callable[[ThreatModel, Tensor], PerturbationSet]] = {
    "linf": NormBall,
    "l2": NormBall,
    "l0": Pixels,
    "patch": Patch,
}


def attack_tensors(
    model: Any, x: Any, y: Any, target: Any, limits: ThreatOptions, request: AttackOptions
) -> AttackResult:
    attacker, modes, modules = find_attacker(request), CallerModes(), Modules(model)
    with closing(InputStream(x, y, target, modules)) as inputs:
        layout = Layout(tuple(inputs.first.x.shape[1:]))
        threat = ThreatModel(layout, request.radii, request.norm, limits)
        size = request.batch_size or max(min(_BATCH_NUMBERS // layout.size, _BATCH_ROWS), 1)
        classifier = Classifier(model, modules, modes, layout, size, request.outputs)
        for remark in inputs.first_remarks():
            warnings.warn(remark, stacklevel=CALLER - 1)
        attack = TensorAttack(classifier, inputs, threat, attacker, request)
        return drive(attack, progress=request.progress)


class TensorAttack(BatchAttack):
    """Reads each batch only when its turn comes."""

    def __init__(
        self,
        classifier: Classifier,
        inputs: InputStream,
        threat: ThreatModel,
        attacker: Attacker,
        request: AttackOptions,
    ) -> None:
        self._classifier, self._inputs, self._threat = classifier, inputs, threat
        self._attacker, self._request, self.method = attacker, request, attacker.name
        self._parts: list[dict[str, Tensor]] = []
        self._histories: list[AttackHistory] = []
        self._examples: list[GridExample] = []
        self._oracle: Oracle | None = None
        self.n_inputs = self._n_fooled = self._n_flat = self._n_startless = 0

    def run(self, on_pass: Callable[[], None]) -> None:
        inputs, size, layout = self._inputs, self._classifier.batch_size, self._threat.layout
        rng, self._classifier.on_pass = TensorRng(self._request.seed, inputs.device), on_pass
        for i, x in enumerate(torch.split(inputs.first.x, size)):
            self._threat.check(layout.flatten(x), i * size)
        with self._classifier.evaluating():
            for batch in inputs.batches(size):
                if self.n_inputs + len(batch.x) > len(inputs.first.x):
                    self._threat.check(layout.flatten(batch.x), self.n_inputs)
                with plain_arithmetic():  # The source is read in the caller's modes.
                    self._attack(batch, rng)

    def progress(self) -> tuple[float, int, int]:
        settled, fooled = float(self.n_inputs), self._n_fooled
        if (oracle := self._oracle) is not None:
            unspent = float((1 - oracle.queries[oracle.open] / oracle.max_queries).sum())
            settled, fooled = (
                settled + len(oracle.queries) - unspent,
                fooled + len(_changed(oracle)),
            )
        share = min(settled / self._inputs.count, 1) if self._inputs.count else 0
        return share, fooled, self._classifier.queries

    def result(self, *, complete: bool) -> AttackResult:
        request, columns = self._request, dict[str, Any](x_adv=None)
        with plain_arithmetic():
            for key in self._parts[0]:
                columns[key] = torch.cat([part[key] for part in self._parts])
        remarks = [*self._classifier.remarks(), *self._doubts()]
        if complete:
            remarks += self._inputs.last_remarks(self._classifier.n_classes)
        details = Details(
            feedback="scores" if self._attacker.needs_scores else "labels",
            targeted=self._inputs.targets is not None,
            limits=self._threat.describe(),
            history=AttackHistory.joined(self._histories),
            examples=self._examples,
        )
        return AttackResult(
            **columns,
            method=self.method,
            norm=request.norm,
            eps=request.radii.eps,
            max_queries=request.max_queries,
            complete=complete,
            warnings=tuple(remarks),
            _details=details,
        )

    def _attack(self, batch: Batch, rng: TensorRng) -> None:
        oracle = self._open(batch, rng.device)
        self._check_outputs(oracle, batch)
        self._oracle = oracle
        try:
            if self._threat.radii.largest and len(oracle.open):
                with torch.inference_mode():  # It makes small operations faster.
                    self._attacker.search(oracle, rng)
                self._n_startless += int((~oracle.fooled[oracle.open]).sum())
        finally:
            self._oracle = None
            self._gather(oracle, batch.x.device)

    def _doubts(self) -> Iterator[str]:
        """Tell of failures that are no sign of robustness."""
        if self._n_flat:
            yield (
                f"For {self._n_flat:,} inputs no query changed the scores, so their survival "
                "proves nothing. Give the model's logits, give eps and scale= in the features' "
                "own units, or try feedback='labels'. For trees, give x as a DataFrame."
            )
        if self._n_startless:
            yield (
                f"For {self._n_startless:,} inputs the search found no point to start from, so "
                "their survival proves nothing. Include inputs that get the wanted labels."
            )

    def _open(self, batch: Batch, device: torch.device) -> Oracle:
        x, y, target = (None if each is None else each.to(device) for each in batch)
        assert x is not None
        region = _REGIONS[self._threat.norm](self._threat, self._threat.layout.flatten(x))
        numbers = self.n_inputs + torch.arange(len(x), device=device)
        return Oracle(self._classifier, region, numbers, y, target, self._request.max_queries)

    def _check_outputs(self, oracle: Oracle, batch: Batch) -> None:
        if oracle.clean.scores is None:
            return self._attacker.refuse_labels("the model gives only labels")
        n_classes = oracle.clean.scores.shape[1]
        if not self.n_inputs:
            check_classes("y", self._inputs.first.y, n_classes)
            check_classes("target", self._inputs.targets, n_classes)
        return check_classes("y", batch.y, n_classes)

    def _gather(self, oracle: Oracle, device: torch.device) -> None:
        layout, x, changed = self._threat.layout, oracle.region.x, _changed(oracle)
        distance = oracle.distance.where(oracle.fooled.cpu(), self._request.radii.unfound)
        columns = {
            "success": oracle.fooled,
            "queries": oracle.queries,
            "distance": distance.to(torch.promote_types(x.dtype, torch.float32)),
            "y": oracle.truth,
            "clean_labels": oracle.clean.labels,
            "adversarial_labels": oracle.labels,
        }
        if self._request.keep_inputs:
            columns["x_adv"] = layout.restore(oracle.adversarial)
        self._parts.append({name: column.to(device) for name, column in columns.items()})
        self._histories.append(oracle.history)
        for i in changed[: N_SHOWN - len(self._examples)]:
            pair = torch.stack([x[i], oracle.adversarial[i]]).cpu().double().view(2, *layout.grid)
            self._examples.append(GridExample(self.n_inputs + i, *pair.numpy()))
        flat = ~oracle.moved & ~oracle.fooled & (oracle.queries > _FLAT_AFTER)
        self._n_flat += int(flat.sum()) * self._attacker.needs_scores
        self.n_inputs += len(x)
        self._n_fooled += len(changed)


def _changed(oracle: Oracle) -> list[int]:
    """List the inputs that a change has fooled."""
    return (oracle.distance.isfinite() & (oracle.distance > 0)).nonzero()[:, 0].tolist()
