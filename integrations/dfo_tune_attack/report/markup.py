"""HTML in which any string is text. Only `element` makes markup."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


class Markup(str):
    """HTML that is not to be escaped again."""


def element(tag: str, *children: Any, **attributes: Any) -> Markup:
    """Make an element. An attribute's underscores become hyphens, and a last one is dropped."""
    settings = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for name, value in attributes.items()
    )
    inside = "".join(each if isinstance(each, Markup) else _text(each) for each in children)
    return Markup(f"<{tag}{settings}>" + ("" if tag in ("img", "meta") else f"{inside}</{tag}>"))


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Markup:
    head = [element("tr", *(element("th", cell) for cell in header))] if header else []
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return element("table", *head, *body)


def _text(value: Any) -> str:
    """Spell out control characters too, which could hide text or turn it around."""
    return escape("".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value)))
