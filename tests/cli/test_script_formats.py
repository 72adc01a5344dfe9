import math
import re
from itertools import pairwise

import pytest

from dfo_tune import Float, Int
from dfo_tune_cli.scripts.metrics import read_curve
from dfo_tune_cli.scripts.space import read_space
from dfo_tune_cli.scripts.template import Template

KERAS = "".join(
    f"Epoch {epoch}/2\n"
    + "".join(f"\r\x1b[1m{i}/9\x1b[0m ━━ 0s - loss: 0.{epoch}{i // 2}\b\b\b" for i in range(1, 9))
    + f"\r\x1b[1m9/9\x1b[0m ━━ 1s 2ms/step - loss: 0.{epoch}9 - val_loss: 0.5\n"
    for epoch in (2, 1)
)
ONE_BAR = "".join(f"\r 5%|█| [00:01, 9it/s, loss={loss}]" * 300 for loss in (3, 2, 1)) + "\r  \r"
SB3 = """\
| eval/              |          |
|    mean_reward     | -1.2e+03 |
| rollout/           |          |
|    ep_rew_mean     | 22.3     |
|    mean_reward     | 5        |
"""


@pytest.mark.parametrize(
    ("output", "metric", "curve"),
    [
        ("loss=1 val_loss=2\nval_loss: 3, loss : 4", "loss", [1, 4]),
        ("loss=1 val_loss=2 val_loss_ema=9 best_val_loss=9 val-loss=9\r\n", "val_loss", [2]),
        ("val-loss=9 val/loss=9 val.loss=9 --loss=9 loss@1=9 loss=1", "loss", [1]),
        ("val_loss=2\nNew best val_loss: 2\nval_loss=3 (best val_loss=2)", "val_loss", [2, 3]),
        ("Train Loss: 1 | Val Loss: 2.\n", "val loss", [2]),
        (
            "a=1,loss=-1.5E-3,b=2\nloss=+.5\nloss=1,234.5\nloss=9%",
            "loss",
            [-0.0015, 0.5, 1234.5, 9],
        ),
        ("loss=nan\nloss: -Infinity\nloss=inf", "loss", [math.nan, -math.inf, math.inf]),
        ("loss: info\nloss=mse\nloss=0,35\nloss: 1.2.3\nloss=\n", "loss", []),
        ("\x1b[32mloss\x1b[0m=\x1b[1;31m0.5\x1b[0m\n", "loss", [0.5]),
        (
            "loss: tensor(0.5, device='cpu')\n{'loss': np.float64(2.0)}\n{'loss': '3'}",
            "loss",
            [0.5, 2, 3],
        ),
        ("INFO:root:rollout/ep_rew_mean=-7 ep_rew_mean=1", "rollout/ep_rew_mean", [-7]),
        ("....loss=2\nTraining...loss=1", "loss", [2, 1]),
        ("mAP(50): 0.5 acc[1]=9", "mAP(50)", [0.5]),
        ('{"val": {"loss": 1e-05}, "train": {"loss": 9}, "loss": 9}', "val.loss", [1e-5]),
        (
            '12:00 {"val": {"loss": NaN}}\n{"val/loss": 2}\n{"val.loss": null}',
            "val/loss",
            [math.nan, 2],
        ),
        (
            '{"loss": 1, "train": {"loss": 9}}\n{"message": "loss=2"}\n{"loss": 3, ',
            "loss",
            [1, 2, 3],
        ),
        (KERAS, "loss", [0.29, 0.19]),
        (KERAS, "val_loss", [0.5, 0.5]),
        (ONE_BAR, "loss", [3, 2, 1]),
        ("".join(f"\n\rloss={loss}\x1b[A" * 99 for loss in (2, 1)), "loss", [2, 1]),
        (SB3, "rollout/ep_rew_mean", [22.3]),
        (SB3, "eval/mean_reward", [-1200]),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_a_curve_is_read_from_what_scripts_print(output, metric, curve):
    frames = re.findall(r"[^\r\n]*(?:\r\n?|\n|$)", output)
    assert list(read_curve(frames, metric)) == pytest.approx(curve, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-5..0.1:log", Float(1e-5, 0.1, log=True)),
        ("1..4", Int(1, 4)),
        (" 16 .. 512 : LOG", Int(16, 512, log=True)),
        ("-5..-1", Int(-5, -1)),
        ("-.5..1", Float(-0.5, 1)),
        ("adam, sgd", {"adam": "adam", "sgd": "sgd"}),
        ("32,1e-3,none,inf", {32: "32", 0.001: "1e-3", "none": "none", "inf": "inf"}),
        ("3.1,3.10", {"3.1": "3.1", "3.10": "3.10"}),
        ("../a,../b", {"../a": "../a", "../b": "../b"}),
    ],
)
def test_a_range_is_read(text, expected):
    assert read_space([f"x={text}"], None) == {"x": expected}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "0..1",
        "1-4",
        "1e-5:0.1",
        "0,1..0,5",
        "0...5",
        "1..4:lin",
        "1,9:log",
        "4..1",
        "0..9:log",
        "[1,2]",
        "a,",
    ],
)
def test_a_doubtful_range_is_refused(text):
    with pytest.raises(ValueError, match="Parameter 'x'"):
        read_space([f"x={text}"], None)


def test_a_toml_file_gives_a_space_that_options_override(tmp_path):
    lines = [
        "lr = {low = 1e-5, high = 0.1, log = true}",
        'n = "1..4"',
        "[model]",
        "norm = [true, false]",
        'width = "8..64"',
    ]
    (path := tmp_path / "space.toml").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    assert read_space(["n=2..3"], path) == {
        "lr": Float(1e-5, 0.1, log=True),
        "n": Int(2, 3),
        "model.norm": {True: "true", False: "false"},
        "model.width": Int(8, 64),
    }


@pytest.mark.parametrize(
    ("argument", "filled"),
    [
        ("--x={x}/{n}", ["--x=-0.00001/1e3"]),
        ('{"a":{"b":{n}}}', ['{"a":{"b":1e3}}']),
        ('{{"a": {n}}} {{n}} ${{HOME}}', ['{"a": 1e3} {n} ${HOME}']),
        ("{} { print $1 }", ["{} { print $1 }"]),
        ("{flag}", []),
        ("", [""]),
    ],
)
def test_placeholders_are_filled_and_other_braces_are_kept(argument, filled):
    space = {"x": Float(-1, 1), "n": {1000.0: "1e3"}, "flag": {"": ""}}
    template = Template(["sh", "{x}{n}{flag}", argument], space)
    assert template.fill({"x": -1e-5, "n": 1000.0, "flag": ""})[2:] == filled


def test_consecutive_seeds_are_scattered_below_the_usual_limit():
    template = Template(["sh", "{seed}"], {})
    seeds = [int(template.fill({"seed": seed})[1]) for seed in range(200)]
    assert (len(set(seeds)), min(seeds) >= 0, max(seeds) < 2**31) == (200, True, True)
    assert len({b - a for a, b in pairwise(seeds)}) == 199
