"""The report as one page of HTML, without scripts or links to anything else."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from dfo_tune_attack.examples import N_SHOWN, GridExample
from dfo_tune_attack.report.document import FORMAT_VERSION, Document, plain
from dfo_tune_attack.report.graphics import picture, step_chart
from dfo_tune_attack.report.markup import Markup, element, table

_TITLE = "Robustness report"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LISTED = 12  # Categories of a column, or changes in a row.
_NORMS = {
    "linf": "L-infinity: the largest change in any feature",
    "l2": "L2: the Euclidean length of the change",
    "l0": "L0: the number of pixels or columns that change",
    "patch": "Patch: the side of a square that holds every change",
}
_GOALS = {True: "A chosen class", False: "Any wrong class", None: "Not recorded"}
_STYLE = Markup("""
:root { color-scheme: light dark; font: 16px/1.45 system-ui, sans-serif }
body { max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin: 2rem 0 .5rem; font-size: 1.2rem }
table { border-collapse: collapse; margin: .5rem 0; display: block; overflow-x: auto }
th, td { padding: .25rem 1.2rem .25rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #8884; overflow-wrap: break-word; max-width: 32rem }
.warning { border-left: 4px solid #d97706; padding: .3rem .8rem; background: #d9770618 }
.row { display: grid; gap: 1.2rem; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)) }
figure { margin: 0 } figcaption { font-size: .9rem; overflow-wrap: anywhere }
figure > img, figure > svg { width: 32%; margin-right: 1%; image-rendering: pixelated;
  outline: 1px solid #8884 }
text { font-size: 12px; fill: currentColor; text-anchor: middle } .side { text-anchor: end }
.grid { stroke: #8884 } .line, polyline { fill: none; stroke: #2b7bd6; stroke-width: 2 }
polyline { stroke-width: .8 }
""")


def to_html(document: Document, examples: list[GridExample]) -> str:
    report = plain(document)
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("meta", name="generator", content=f"dfo-tune report {FORMAT_VERSION}"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("title", _TITLE),
        element("style", _STYLE),
    )
    sections = _accuracy(report), _threat_model(report), _curves(report)
    last = _changed_cells(report) if "column_changes" in report else _pictures(report, examples)
    parts = (part for section in (*sections, last) for part in section)
    body = element("body", element("h1", _TITLE), *parts)
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"


def _accuracy(report: Document) -> Iterator[Markup]:
    inputs = report["inputs"]
    summary = (
        f"{len(inputs):,} inputs were attacked with {sum(each['queries'] for each in inputs):,} "
        "queries in all. A robust accuracy is an upper bound: a stronger search may fool more."
    )
    if report["eps"] is None and report["median_distance"] is not None:
        summary += f" The median distance is {report['median_distance']:.4g}."
    yield element("p", summary)
    unfinished = ["The search was cut short, so the robust accuracy is too high."]
    for warning in unfinished * (not report["complete"]) + report["warnings"]:
        yield element("p", warning, class_="warning")
    rows = [("No change", report["clean_accuracy"], report["clean_interval"])]
    rows += [(f"Within {r['eps']:.4g}", r["accuracy"], r["interval"]) for r in report["radii"]]
    yield table(
        ["", "Accuracy", "95% interval"],
        ((name, f"{share:.1%}", "{:.1%} to {:.1%}".format(*ends)) for name, share, ends in rows),
    )


def _threat_model(report: Document) -> Iterator[Markup]:
    limits, eps = dict(report["limits"]), report["eps"]
    columns = limits.pop("columns", None)
    rows = {
        "Distance": _NORMS[report["norm"]],
        "Radius": "The least that was found" if eps is None else _shown(eps),
        "Goal": _GOALS[report["targeted"]],
        "The attacker sees": f"The model's {report['feedback']}",
        "Queries": f"At most {report['max_queries']:,} for each input",
        "Method": report["method"],
    }
    rows |= {name.replace("_", " ").capitalize(): _shown(value) for name, value in limits.items()}
    yield element("h2", "Threat model")
    yield table([], rows.items())
    if columns:
        yield table(["Column", "Type", "May", "Values", "Unit"], map(_column_limits, columns))


def _column_limits(column: Document) -> list[str]:
    if column["direction"] == "none":
        return [column["name"], column["kind"], "not change", "", ""]
    may = {"any": "change", "up": "only rise", "down": "only fall"}[column["direction"]]
    values = column.get("categories") or " to ".join(map(_shown, column["bounds"]))
    return [column["name"], column["kind"], may, _shown(values), _shown(column["scale"])]


def _curves(report: Document) -> Iterator[Markup]:
    charts = []
    if not isinstance(report["eps"], float):
        curve, titles = report["accuracy_curve"], ("Radius", "Robust accuracy")
        charts.append(step_chart(curve["eps"], curve["accuracy"], titles, log=False, shares=True))
    curve = report["distance_curve"]
    known = [pair for pair in zip(*curve.values(), strict=True) if pair[1] is not None]
    if report["eps"] is None and known:
        queries, medians = zip(*known, strict=True)
        titles = "Queries", "Median distance"
        charts.append(step_chart(queries, medians, titles, log=True, shares=False))
    else:
        curve, titles = report["success_curve"], ("Queries", "Right inputs fooled")
        charts.append(step_chart(curve["queries"], curve["fooled"], titles, log=True, shares=True))
    yield element("h2", "Curves")
    yield element("div", *charts, class_="row")
    yield element("p", "If the curve by queries still moves at its end, more would find more.")


def _changed_cells(report: Document) -> Iterator[Markup]:
    def changes(record: Document) -> Markup:
        lines = [
            f"{each['column']}: {_shown(each['before'])} → {_shown(each['after'])}"
            for each in record["changes"]
        ]
        return element("div", *(element("div", line) for line in _first_few(lines)))

    if not report["column_changes"]:
        yield element("p", "No input was fooled by a change.")
        return
    yield element("h2", "Columns that changed most")
    yield table(
        ["Column", "Examples", "Mean change, in its unit"],
        ((c["column"], c["inputs"], f"{c['mean_size']:.3g}") for c in report["column_changes"]),
    )
    fooled = (each for each in report["inputs"] if "changes" in each)
    yield element("h2", "Examples")
    yield table(
        ["Row", "Label", "Distance", "Changes"],
        (
            (each["index"], _relabelling(each), f"{each['distance']:.3g}", changes(each))
            for each in islice(fooled, N_SHOWN)
        ),
    )


def _pictures(report: Document, examples: list[GridExample]) -> Iterator[Markup]:
    def figure(example: GridExample) -> Markup:
        own, titles = report["inputs"][example.number], ("Original", "Change", "Adversarial")
        caption = f"Input {example.number}: {_relabelling(own)}, at {own['distance']:.3g}"
        panels = map(picture, example.panels(), titles)
        return element("figure", *panels, element("figcaption", caption))

    if not examples:
        yield element("p", "No input was fooled by a change.")
        return
    yield element("h2", "Examples")
    yield element("p", "Each shows the original, its change magnified, and the adversarial input.")
    yield element("div", *map(figure, examples), class_="row")


def _relabelling(record: Document) -> str:
    return f"{record['clean_label']} → {record['adversarial_label']}"


def _first_few(texts: list[str]) -> list[str]:
    return texts[:_LISTED] + [f"and {len(texts) - _LISTED:,} more"] * (len(texts) > _LISTED)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(_first_few(list(map(_shown, value))))
    return "none" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
