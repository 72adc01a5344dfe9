"""Image classifiers by name: from Hugging Face, or from a user's module."""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image, ImageOps
from torch import Tensor

from dfo_tune.checks import require

_WHITE = 255


class Subject(NamedTuple):
    """A model of pixels from 0 to 1, the way from an image to those, and its classes' names."""

    model: Callable[[Tensor], Any]
    pixels: Callable[[Image.Image], Tensor]
    names: list[str] | None = None


def names_a_module(name: str) -> bool:
    return ":" in name and not Path(name).is_dir()


def from_module(name: str, size: int | None, channels: int) -> Subject:
    """Import a model, or something that makes one when called without arguments."""
    module, _, attribute = name.rpartition(":")
    if module.endswith(".py"):
        folder, module = Path(module).parent.resolve(), Path(module).stem
    else:
        folder = Path.cwd()
    sys.path.insert(0, str(folder))
    try:
        model = attrgetter(attribute)(import_module(module))
    except (ModuleNotFoundError, AttributeError) as error:
        raise ValueError(
            f"{name!r} cannot be imported: {error}. Give MODULE:CALLABLE, as in nets:classifier."
        ) from error
    if inspect.isclass(model) or (inspect.isfunction(model) and _needs_no_arguments(model)):
        model = model()
    if not callable(model):
        raise ValueError(
            f"{name!r} gives {model!r:.60}. Name a model, or a function that makes one."
        )

    def pixels(image: Image.Image) -> Tensor:
        image = image.convert("L" if channels == 1 else "RGB")
        image = image if size is None else ImageOps.fit(image, (size, size))
        return torch.tensor(np.atleast_3d(np.asarray(image))).permute(2, 0, 1) / _WHITE

    return Subject(model, pixels)


def from_hugging_face(name: str) -> Subject:
    """Load a model with its own resizing. Its normalization becomes part of it."""
    require("transformers", "4.45", extra="huggingface")
    import transformers

    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    loaders: Any = transformers.AutoModelForImageClassification, transformers.AutoImageProcessor
    try:
        network, report = loaders[0].from_pretrained(
            name, trust_remote_code=False, output_loading_info=True
        )
        processor = loaders[1].from_pretrained(name, trust_remote_code=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{name!r} cannot be loaded as an image classifier: {str(error).splitlines()[0]} "
            "Give a Hugging Face name or folder, or MODULE:CALLABLE."
        ) from error
    if report["missing_keys"]:
        raise ValueError(f"{name!r} lacks a classifier's weights. Give a model that has them.")
    channels = getattr(network.config, "num_channels", 3)
    network.eval().to("cuda" if torch.cuda.is_available() else "cpu")

    def prepare(image: Image.Image, **options: bool) -> Tensor:
        image = image.convert("L" if channels == 1 else "RGB")
        return processor(image, return_tensors="pt", **options)["pixel_values"][0].float()

    def pixels(image: Image.Image) -> Tensor:
        raw = prepare(image, do_rescale=False, do_normalize=False)
        return raw.round().clamp(0, _WHITE) / _WHITE

    black, white = (
        prepare(Image.new("L", (256, 256), shade)).mean((1, 2), keepdim=True).to(network.device)
        for shade in (0, _WHITE)
    )

    def model(x: Tensor) -> Any:
        return network(pixel_values=black.lerp(white, x.to(network.device)).to(network.dtype))

    labels = network.config.id2label
    return Subject(model, pixels, [labels[i] for i in range(len(labels))])


def _needs_no_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
