"""`dfo-tune attack`: measure a classifier's robustness, on a table or on a folder of images."""

from argparse import Namespace
from pathlib import Path

_FOR_TABLES = "rows", "freeze", "up", "down", "encoding", "decimal", "dates"
_FOR_IMAGES = "size", "channels"


def attack(options: Namespace) -> None:
    """Only images need torch, so each kind imports its own libraries."""
    if Path(options.model).is_file() or options.data.is_file():
        from dfo_tune_cli.commands.attack_table import attack_table

        _refuse(options, _FOR_IMAGES, "a table")
        return attack_table(options)
    from dfo_tune_cli.commands.attack_images import attack_images

    _refuse(options, _FOR_TABLES, "images")
    return attack_images(options)


def _refuse(options: Namespace, names: tuple[str, ...], kind: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} is not for {kind}. Leave it out.")
