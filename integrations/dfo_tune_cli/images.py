"""A folder of images, and the classes that its names give."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from dfo_tune.checks import unknown_name
from dfo_tune_cli.terminal import note

_SUFFIXES = (
    ".avif",
    ".bmp",
    ".gif",
    ".heic",
    ".jpeg",
    ".jpg",
    ".pgm",
    ".png",
    ".ppm",
    ".tif",
    ".tiff",
    ".webp",
)


def find_images(folder: Path) -> list[Path]:
    """List the images in a folder and below it, without hidden ones."""
    if not folder.is_dir():
        raise ValueError(f"{str(folder)!r} is not a folder. Give the one that holds the images.")
    paths = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    if not paths:
        raise ValueError(f"{str(folder)!r} holds no images, such as PNG or JPEG files.")
    return paths


def read_image(path: Path) -> Image.Image:
    """Give an image upright, in 8-bit grey or RGB."""
    try:
        with Image.open(path) as file:
            image = ImageOps.exif_transpose(file)
            if image.mode.startswith("I;16"):  # Pillow would clip it to white.
                return Image.fromarray((np.asarray(image) / 257).round().astype(np.uint8))
            return image.convert("L" if image.mode in ("1", "L", "LA") else "RGB")
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise ValueError(
            f"{str(path)!r} cannot be read as an image ({error}). Save it again, or remove it."
        ) from error


def read_labels(
    folder: Path, paths: list[Path], source: str | None, names: Sequence[str] | None
) -> list[int] | None:
    """Give the images' classes from their "folders" or "names", or None for "predictions"."""
    places = [path.relative_to(folder).parts for path in paths]
    loose = [path for path, place in zip(paths, places, strict=True) if len(place) == 1]
    if source == "predictions" or (source is None and len(loose) == len(paths)):
        note("There are no labels, so the model's own predictions stand in for them.")
        return None
    if source != "names" and loose:
        raise ValueError(
            f"{str(loose[0])!r} is in no class's folder. Move it, or give --labels predictions."
        )
    words = [path.stem for path in paths] if source == "names" else [place[0] for place in places]
    if source != "names" and names is None and not all(word.isdecimal() for word in words):
        names = sorted(set(words))
        note(f"The classes are numbered in the order of their folders, from {names[0]!r} as 0.")
    try:
        classes = {word: find_class(word, names) for word in dict.fromkeys(words)}
    except ValueError as error:
        raise ValueError(f"{error} For no labels, give --labels predictions.") from None
    return [classes[word] for word in words]


def find_class(word: str, names: Sequence[str] | None) -> int:
    """Read a class's number, its name, or one of the synonyms in its name."""

    def plain(text: str) -> str:
        return " ".join(text.casefold().replace("_", " ").split())

    named = list(enumerate(names or ()))
    matches = [i for i, name in named if plain(name) == plain(word)]
    matches = matches or [i for i, name in named if plain(word) in map(plain, name.split(","))]
    if len(matches) > 1:
        raise ValueError(f"{word!r} names the classes {matches}. Use the number of one.")
    if matches or word.isdecimal():
        return matches[0] if matches else int(word)
    if names is None:
        raise ValueError(f"{word!r} is not a class's number, and the model has no names.")
    raise unknown_name("class", word, [name.partition(",")[0] for name in names])
