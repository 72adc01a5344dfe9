import base64
import io
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

from dfo_tune import attack

SAMPLE = Path(__file__).parents[1] / "samples" / "attack-report-v1.json"
HOSTILE = "</td><script>alert('&\"')</script>$\\no$"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def adults():
    people = pd.DataFrame({"age": [15, 40, 70], "town": ["Oslo", "Lima", "Oslo"]}, list("abc"))
    return attack(lambda rows: rows["age"] >= 18, people, eps=[0.1, 0.5], max_queries=200, seed=0)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_json_keeps_its_first_version():
    report, sample = strict(adults().to_json()), json.loads(SAMPLE.read_text())
    assert report.keys() >= sample.keys()
    for key in sample.keys() - {"inputs", "success_curve", "distance_curve"}:
        assert report[key] == sample[key]
    for record, stored in zip(report["inputs"], sample["inputs"], strict=True):
        assert record.keys() >= stored.keys()
    assert report["inputs"][1]["changes"] == [{"column": "age", "before": 40, "after": 17}]
    assert report["inputs"][2]["distance"] is None
    assert [each["accuracy"] for each in report["radii"]] == [2 / 3, 1 / 3]


@pytest.mark.parametrize("eps", [0, 1e-4, 0.1, [0.05, 0.1], None], ids=str)
def test_the_reports_hold_the_results_figures(digits, eps, tmp_path):
    result = attack(*digits, eps=eps, max_queries=30, seed=0)
    result.to_json(tmp_path / "report.json")
    result.to_html(tmp_path / "report.html")
    report = strict((tmp_path / "report.json").read_text())
    assert report["robust_interval"] == list(result.robust_interval)
    assert [each["queries"] for each in report["inputs"]] == result.queries.tolist()
    text = Page((tmp_path / "report.html").read_text("utf-8")).text
    for radius in report["radii"]:
        assert radius["accuracy"] == result.robust_accuracy_at(radius["eps"])
        assert "{:.1%} to {:.1%}".format(*radius["interval"]) in text


def test_the_page_holds_its_own_pictures(digits):
    result = attack(*digits, eps=0.2, max_queries=30, seed=0)
    page = Page(result.to_html(class_names=[f"{HOSTILE}{i}" for i in range(10)]))
    sources = [own[key] for _, own in page.tags for key in ("src", "href") if key in own]
    assert len(sources) == 3 * 16
    assert all(source.startswith("data:image/png;base64,") for source in sources)
    shown = Image.open(io.BytesIO(base64.b64decode(sources[2].partition(",")[2])))
    first = result.x_adv[result.distance > 0][0, 0]
    assert np.asarray(shown) / 255 == pytest.approx(first.numpy(), abs=0.003)
    assert HOSTILE in page.text
    assert "script" not in dict(page.tags)


def test_a_tables_text_stays_text():
    x = pd.DataFrame({HOSTILE: [HOSTILE, "b\u202e\x1b"]}, index=[HOSTILE, "b"], dtype=object)
    result = attack(lambda rows: rows[HOSTILE].to_numpy(), x, norm="l0", seed=0)
    page = Page(result.to_html())
    assert "script" not in dict(page.tags)
    assert f"{HOSTILE}: {HOSTILE} → b\\u202e\\x1b" in page.text
    assert strict(result.to_json())["column_changes"][0]["column"] == HOSTILE
    result.plot_examples(figure=Figure()).savefig(io.BytesIO())


def test_doubts_are_in_the_reports(digits):
    with pytest.warns(UserWarning, match="proves nothing"):
        result = attack(lambda x: x.flatten(1)[:, :2] * 0, digits[1], eps=0.1, max_queries=30)
    assert "proves nothing" in Page(result.to_html()).text
    assert strict(result.to_json())["warnings"] == list(result.warnings)


def test_the_accuracy_is_drawn_by_radius():
    (line,) = adults().plot_accuracy(Figure().add_subplot()).lines
    assert line.get_xdata() == pytest.approx([0, 0.1, 23 / 55, 0.5])
    assert line.get_ydata() == pytest.approx([1, 2 / 3, 1 / 3, 1 / 3])
