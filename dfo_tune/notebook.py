"""The summary that a fitted search shows in a notebook."""

from html import escape
from typing import Any

_LONGEST = 120


class Summarized:
    """Puts a table above scikit-learn's diagram. It must come before `BaseEstimator`."""

    def _summary(self) -> list[tuple[str, Any]]:
        """Give the table's rows, of which there are none before `fit`."""
        raise NotImplementedError

    def _repr_html_inner(self) -> str:
        return self._table() + super()._repr_html_inner()  # type: ignore[misc]

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)  # type: ignore[misc]
        if "text/html" in bundle:
            bundle["text/html"] = self._table() + bundle["text/html"]
        return bundle

    def _table(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align: left">{_cell(name)}</th><td>{_cell(value)}</td></tr>'
            for name, value in self._summary()
        )
        return rows and f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def _cell(value: Any) -> str:
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value)[:_LONGEST])
