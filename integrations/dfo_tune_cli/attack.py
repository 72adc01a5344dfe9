"""`dfo-tune attack`: measure an image classifier's robustness on a folder of images."""

import io
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from dfo_tune.checks import require
from dfo_tune.files import replace_file
from dfo_tune_cli.saving import check_outputs, save_figure
from dfo_tune_cli.terminal import show, warnings_as_notes

require("torch", "2.2", extra="torch")
require("matplotlib", "3.8", extra="plot")

import torch  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from PIL import Image  # noqa: E402
from torch.utils.data import DataLoader  # noqa: E402

from dfo_tune_attack.attack import attack as run_attack  # noqa: E402
from dfo_tune_attack.result import AttackResult  # noqa: E402
from dfo_tune_cli.classifiers import Subject, from_hugging_face, from_module, names_a_module  # noqa: E402
from dfo_tune_cli.images import find_class, find_images, read_image, read_labels  # noqa: E402

_LEVELS = 256


def attack(options: Namespace) -> None:
    _check(options)
    paths = find_images(options.folder)
    subject = _load(options, paths)
    labels = read_labels(options.folder, paths, options.labels, subject.names)

    def report(result: AttackResult) -> None:
        files = [path.relative_to(options.folder) for path in paths[: len(result.y)]]
        show(_as_json(result, files, labelled=labels is not None) if options.json else repr(result))
        _save(result, files, subject.names, options)

    try:
        with warnings_as_notes():
            result = _search(subject, paths, labels, options)
    except Exception as error:
        if partial := getattr(error, "partial_result", None):
            report(partial)
        raise
    report(result)
    if not result.complete:
        raise KeyboardInterrupt


def _search(
    subject: Subject, paths: list[Path], labels: list[int] | None, options: Namespace
) -> AttackResult:
    def load(i: int) -> tuple[torch.Tensor, ...]:
        x = subject.pixels(read_image(paths[i]))[None]
        return (x,) if labels is None else (x, torch.tensor([labels[i]]))

    numbers: Any = range(len(paths))
    return run_attack(
        subject.model,
        DataLoader(numbers, batch_size=None, collate_fn=load),  # type: ignore[arg-type]
        eps=options.eps,
        norm=options.norm,
        method=options.method,
        feedback=options.feedback,
        max_queries=options.max_queries,
        target=None if options.target is None else find_class(options.target, subject.names),
        levels=_LEVELS,
        batch_size=options.batch_size,
        keep_inputs=options.save is not None,
        seed=options.seed,
        progress=True,
    )


def _check(options: Namespace) -> None:
    if 0 < options.eps < 1 / (_LEVELS - 1) or (options.norm == "linf" and options.eps > 1):
        raise ValueError(
            f"--eps {options.eps:g} does not suit 8-bit pixels from 0 to 1. Give one such as 4/255."
        )
    if not names_a_module(options.model) and (options.size or options.channels):
        raise ValueError(
            "A Hugging Face model knows its own --size and --channels. Leave them out."
        )
    check_outputs(options, ["picture", "curve"], figures=["picture", "curve"])
    if options.save is not None:
        if options.save.resolve().is_relative_to(options.folder.resolve()):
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
    overall = "method", "norm", "eps", "max_queries", "complete"
    accuracies = "clean_accuracy", "clean_interval", "robust_accuracy", "robust_interval"
    columns = {
        "file": [file.as_posix() for file in files],
        "label": result.y.tolist(),
        "clean_label": result.clean_labels.tolist(),
        "adversarial_label": result.adversarial_labels.tolist(),
        **{name: getattr(result, name).tolist() for name in ("success", "queries", "distance")},
    }
    images = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    summary = {name: getattr(result, name) for name in (*overall, *accuracies)}
    return json.dumps(summary | {"labelled": labelled, "images": images})


def _save(
    result: AttackResult, files: list[Path], names: list[str] | None, options: Namespace
) -> None:
    if result.x_adv is not None:
        for i in result.distance.nonzero()[:, 0].tolist():
            pixels = (result.x_adv[i] * (_LEVELS - 1)).round().byte().permute(1, 2, 0).squeeze(2)
            Image.fromarray(pixels.numpy()).save(image := io.BytesIO(), "PNG")
            path = options.save / f"{files[i]}.png"  # a.jpg and a.png stay apart.
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, image.getvalue())
    if options.picture is not None:
        short = None if names is None else [name.partition(",")[0] for name in names]
        figure = result.plot_examples(class_names=short, figure=Figure(layout="constrained"))
        save_figure(figure, options.picture)
    if options.curve is not None:
        axes = result.plot_curve(Figure(layout="constrained").add_subplot())
        save_figure(axes.figure, options.curve)
