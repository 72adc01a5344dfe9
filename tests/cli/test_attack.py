import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from dfo_tune_cli.classifiers import from_hugging_face
from dfo_tune_cli.images import read_image
from dfo_tune_cli.main import main

NETS = """
def halves(x):
    return x.flatten(1).view(len(x), 2, -1).mean(2)

def make():
    return halves
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Two classes of images, which are brighter above or below by 4 or by 100 levels."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "nets.py").write_text(NETS)
    for name, sign in [("above", 1), ("below", -1)]:
        (tmp_path / "images" / name).mkdir(parents=True)
        for gap, suffix in [(2, "png"), (50, "BMP")]:
            pixels = np.repeat(np.uint8([128 + sign * gap, 128 - sign * gap]), 32).reshape(8, 8)
            Image.fromarray(pixels).save(tmp_path / "images" / name / f"{gap}.{suffix}")
    (tmp_path / "images" / "notes.txt").write_text("not an image")
    return tmp_path / "images"


def run(capsys, line):
    status = main(["attack", *line.split()])
    return status, *capsys.readouterr()


@pytest.mark.parametrize("model", ["nets:halves", "nets:make", "nets.py:halves"])
def test_it_reports_saves_and_draws(capsys, model):
    line = f"{model} images --eps 4/255 --max-queries 50 --save out --picture p.png --curve c.svg"
    status, out, err = run(capsys, line)
    assert status == 0
    assert "Robust accuracy  50.0%" in out
    assert "from 'above' as 0" in err
    before, after = (np.int16(Image.open(p)) for p in ["images/above/2.png", "out/above/2.png.png"])
    assert np.abs(after - before).max() == 4
    assert after[:4].mean() < after[4:].mean()
    assert Image.open("p.png").width > 300


def test_without_labels_it_uses_predictions_and_says_so(capsys):
    _, out, err = run(capsys, "nets:halves images/below --eps 4/255 --max-queries 50 --json")
    report = json.loads(out)
    assert "own predictions" in err
    assert [(i["file"], i["label"], i["success"]) for i in report["images"]] == [
        ("2.png", 1, True),
        ("50.BMP", 1, False),
    ]


def test_a_hugging_face_model_is_normalized_and_names_its_classes(capsys, folder):
    from transformers import ConvNextImageProcessor, ResNetConfig, ResNetForImageClassification

    torch.manual_seed(0)
    sizes = {"embedding_size": 4, "hidden_sizes": [8], "depths": [1]}
    model = ResNetForImageClassification(
        ResNetConfig(id2label={0: "Below, low", 1: "above"}, **sizes)
    )
    processor = ConvNextImageProcessor(size={"shortest_edge": 16})
    model.eval().save_pretrained("tiny")
    processor.save_pretrained("tiny")
    subject, image = from_hugging_face("tiny"), Image.open(folder / "above/50.BMP").convert("RGB")
    expected = model(**processor(image, return_tensors="pt")).logits
    assert torch.allclose(subject.model(subject.pixels(image)[None]).logits, expected, atol=1e-5)
    _, out, _ = run(capsys, "tiny images --eps 4/255 --max-queries 5 --json")
    assert [image["label"] for image in json.loads(out)["images"]] == [1, 1, 0, 0]


def test_images_are_read_upright_and_in_8_bits(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # Turned by a quarter.
    Image.new("RGB", (4, 2)).save(tmp_path / "turned.jpg", exif=exif)
    Image.fromarray(np.full((2, 2), 257 * 100, np.uint16)).save(tmp_path / "deep.png")
    assert read_image(tmp_path / "turned.jpg").size == (2, 4)
    assert read_image(tmp_path / "deep.png").getpixel((0, 0)) == 100


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nets:halves images --eps 4", "such as 4/255"),
        ("nets:halves images --eps 1/0", "such as 4/255"),
        ("nets:halves nowhere --eps 0.1", "is not a folder"),
        ("nets:whole images --eps 0.1", "cannot be imported"),
        ("./images images --eps 0.1", "cannot be loaded as an image classifier"),
        ("nets:halves images --eps 0.1 --labels names", "class 2, but the model has 2"),
        ("nets:halves images --eps 0.1 --target cat", "not a class's number"),
        ("nets:halves images --eps 0.1 --save images/new", "among the originals"),
        ("nets:halves images --eps 0.1 --picture p.txt", "must end in .png"),
    ],
)
def test_mistakes_are_named(capsys, line, message):
    status, _, err = run(capsys, line)
    assert status == 2
    assert message in err.splitlines()[-1]


def test_a_damaged_or_odd_sized_image_is_named(capsys, folder):
    Image.new("L", (9, 9)).save(path := folder / "above/odd.png")
    assert "odd.png' is 9 by 9" in run(capsys, "nets:halves images --eps 0.1")[2]
    assert run(capsys, "nets:halves images --eps 0.1 --size 8 --max-queries 9")[0] == 0
    path.write_bytes(path.read_bytes()[:40])
    assert "odd.png' cannot be read as an image" in run(capsys, "nets:halves images --eps 0.1")[2]


def test_without_eps_the_least_distances_are_found_and_reported(capsys):
    status, out, _ = run(
        capsys, "nets:halves images --norm l0 --max-queries 50 --json --report r.html"
    )
    report = json.loads(out)
    assert (status, report["eps"], report["norm"]) == (0, None, "l0")
    assert all(image["distance"] % 1 == 0 for image in report["images"])
    assert "data:image/png" in Path("r.html").read_text("utf-8")
