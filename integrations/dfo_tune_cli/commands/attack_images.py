"""`dfo-tune attack` on an image classifier and a folder of images."""

import io
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from dfo_tune.checks import check_choice, require
from dfo_tune.files import replace_file
from dfo_tune_attack.attack import attack
from dfo_tune_attack.result import AttackResult
from dfo_tune_cli.commands.attack_output import (
    FIGURES,
    save_reports,
    search_and_report,
    search_options,
)
from dfo_tune_cli.saving import check_outputs
from dfo_tune_cli.terminal import show

require("torch", "2.4", extra="torch")
require("matplotlib", "3.8", extra="plot")

import torch  # noqa: E402
from PIL import Image  # noqa: E402
from torch.utils.data import DataLoader  # noqa: E402

from dfo_tune_cli.classifiers import Subject, from_hugging_face, from_module, names_a_module  # noqa: E402
from dfo_tune_cli.images import find_class, find_images, read_image, read_labels  # noqa: E402

_LEVELS = 256


def attack_images(options: Namespace) -> None:
    _check(options)
    paths = find_images(options.data)
    subject = _load(options, paths)
    labels = read_labels(options.data, paths, options.labels, subject.names)

    def report(result: AttackResult) -> None:
        files = [path.relative_to(options.data) for path in paths[: len(result.y)]]
        show(_as_json(result, files, labelled=labels is not None) if options.json else repr(result))
        if options.save is not None:
            _save_images(result, files, options.save)
        names = subject.names and [name.partition(",")[0] for name in subject.names]
        save_reports(result, options, names)

    search_and_report(lambda: _search(subject, paths, labels, options), report)


def _search(
    subject: Subject, paths: list[Path], labels: list[int] | None, options: Namespace
) -> AttackResult:
    def load(i: int) -> tuple[torch.Tensor, ...]:
        x = subject.pixels(read_image(paths[i]))[None]
        return (x,) if labels is None else (x, torch.tensor([labels[i]]))

    numbers: Any = range(len(paths))
    return attack(
        subject.model,
        DataLoader(numbers, batch_size=None, collate_fn=load),  # type: ignore[arg-type]
        target=None if options.target is None else find_class(options.target, subject.names),
        levels=_LEVELS,
        **search_options(options),
    )


def _check(options: Namespace) -> None:
    if options.labels is not None:
        options.labels = options.labels.lower()
        check_choice("--labels", options.labels, ["folders", "names", "predictions"])
    for eps in np.atleast_1d(options.eps or []):
        if 0 < eps < 1 / (_LEVELS - 1) or (options.norm == "linf" and eps > 1):
            raise ValueError(
                f"--eps {eps:g} does not suit 8-bit pixels from 0 to 1. Give one such as 4/255."
            )
    if not names_a_module(options.model) and (options.size or options.channels):
        raise ValueError(
            "A Hugging Face model knows its own --size and --channels. Leave them out."
        )
    check_outputs(options, ["report", *FIGURES], figures=FIGURES)
    if options.save is not None:
        if options.save.resolve().is_relative_to(options.data.resolve()):
            raise ValueError(
                "--save would put new images among the originals. Give another folder."
            )
        if options.save.exists() and any(options.save.iterdir()):
            raise ValueError(f"--save {str(options.save)!r} is not empty. Give a new folder.")
        options.save.mkdir(parents=True, exist_ok=True)


def _load(options: Namespace, paths: list[Path]) -> Subject:
    """Read every image once, so that a bad one ends no long run, and then load the model."""
    sizes, modes = {}, set()
    for path in paths:
        image = read_image(path)
        sizes[image.size] = path
        modes.add(image.mode)
    if not names_a_module(options.model):
        return from_hugging_face(options.model)
    if len(sizes) > 1 and options.size is None:
        two = " and ".join(f"{str(p)!r} is {w} by {h}" for (w, h), p in list(sizes.items())[:2])
        raise ValueError(f"The images differ in size: {two}. Give the model's own with --size.")
    size = None if options.size is None else int(options.size)
    return from_module(options.model, size, options.channels or (1 if modes == {"L"} else 3))


def _as_json(result: AttackResult, files: list[Path], *, labelled: bool) -> str:
    report = json.loads(result.to_json())
    inputs = zip(files, report.pop("inputs"), strict=True)
    images = [{"file": file.as_posix()} | record for file, record in inputs]
    return json.dumps(report | {"labelled": labelled, "images": images})


def _save_images(result: AttackResult, files: list[Path], folder: Path) -> None:
    for i in (result.success & (result.distance > 0)).nonzero()[:, 0].tolist():
        pixels = (result.x_adv[i] * (_LEVELS - 1)).round().byte().permute(1, 2, 0).squeeze(2)
        Image.fromarray(pixels.numpy()).save(image := io.BytesIO(), "PNG")
        path = folder / f"{files[i]}.png"  # a.jpg and a.png stay apart.
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, image.getvalue())
