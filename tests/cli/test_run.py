import json
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from dfo_tune.methods.base import Method, MethodInfo, Query, Strategy
from dfo_tune.methods.base.evaluations import StoppingRule
from dfo_tune_cli.main import main

SAMPLES = Path(__file__).parents[1] / "samples"
# A child, a child in a session of its own, and one whose parent has gone.
FAMILY = """
sleep 99 & echo $! >> pids
setsid sleep 99 >/dev/null 2>&1 & echo $! >> pids
(setsid sleep 99 & echo $! >> pids)
echo $$ >> pids
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shell(script):
    """Give a command whose script has the parameter x as $1."""
    Path("train.sh").write_text(script)
    return ["sh", "train.sh", "{x}"]


@pytest.fixture
def run(capsys):
    def run(options, command):
        status = main(["run", *shlex.split(options), "--", *command])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and "--json" in options else out, err

    return run


def survivors():
    pids = set(map(int, Path("pids").read_text().split()))
    assert pids
    processes = psutil.process_iter(["status"])
    return [p for p in processes if p.pid in pids and p.info["status"] != psutil.STATUS_ZOMBIE]


def test_the_winning_command_gives_the_score(run):
    Path("train.py").write_text("""
import math, sys
a = dict(zip(sys.argv[1::2], sys.argv[2::2]))
loss = abs(math.log10(float(a["--lr"])) + 3) / 9 + (a["--layers"] < "3") + (a["--opt"] == "sgd")
for epoch in (1, 2, 3):
    print(f"loss=9 val_loss={loss + 3 - epoch}")
""")
    status, out, err = run(
        "--param lr=1e-5..0.1:log --param layers=1..4 --param opt=adam,sgd --minimize val_loss "
        "--max-evals 16",
        [sys.executable, "-S", "train.py", "--lr", "{lr}", "--seed", "{seed}"],
    )
    assert (status, "Adding --layers {layers} --opt {opt}" in err) == (0, True)
    printed = subprocess.check_output(shlex.split(out.splitlines()[-1]), text=True)
    loss = float(printed.rpartition("=")[2])
    assert loss < 1
    assert f"Mean val_loss in new trainings: {loss:.6g}" in out


def test_maximizing_keeps_its_sign_in_the_json(run):
    command = [*shell('echo "reward: $(($1 * 100 + $2 % 7))" >&2'), "{seed}"]
    options = "--param x=1,2,3 --maximize reward --max-evals 12 --json"
    _, report, _ = run(options, command)
    low, high = report["interval"]
    assert (report["best_params"], report["command"][2]) == ({"x": 3}, "3")
    assert 200 < low < report["best_score"] < high < 400
    sample = json.loads((SAMPLES / "run-report-v1.json").read_text())
    assert {k: type(v) for k, v in report.items()} == {k: type(v) for k, v in sample.items()}


def test_without_seeds_the_score_is_that_of_the_last_trials_and_not_the_luckiest(run):
    command = shell("echo >> calls; n=$(wc -l < calls); echo loss=$((n == 2 ? -9 : 5))")
    _, report, _ = run("--param x=1..3 --minimize loss --max-evals 10 --json", command)
    assert report["best_score"] == pytest.approx(5, abs=1.5)


def test_values_reach_no_shell_and_stay_text(run):
    value = "$a; touch 'pwned' \x1b7"
    command = shell('printf %s "$1" > seen; printf "\\377\\376 loss=1"')
    _, out, err = run(f"--param {shlex.quote('x=' + value)} --minimize loss --max-evals 2", command)
    assert (Path("seen").read_text(), Path("pwned").exists()) == (value, False)
    assert "\x1b" not in out + err
    assert shlex.split(out.splitlines()[-1])[-1] == value.replace("\x1b", "\\x1b")


@dataclass
class Impatient(Method, Strategy, StoppingRule):
    """Tries x=2 and then x=1, and stops a training whose loss is above 1."""

    info, length = MethodInfo("impatient", "randomized", noise=True), 4

    def start(self, problem, rng):
        self.points = [problem.space.encode({"x": x}) for x in (2, 1)]
        return self

    def propose(self, history):
        return Query(history.candidate(self.points.pop(0)), 0) if self.points else None

    def stopping_rule(self, query, history):
        return self

    def stops(self, losses):
        return losses[-1] > 1


def test_a_hopeless_trial_is_ended_with_all_its_processes(run, monkeypatch):
    monkeypatch.setattr("dfo_tune.engine.run.resolve_method", lambda *_: Impatient())
    monkeypatch.setattr("dfo_tune_cli.scripts.process._GRACE_SECONDS", 0.2)
    buffering = f"{sys.executable} -ES -c 'import time; print(\"loss=2\"); time.sleep(99)'"
    command = shell(f"[ $1 = 1 ] && exec echo loss=1; trap '' TERM; {FAMILY} {buffering}")
    _, report, _ = run("--param x=1,2 --minimize loss --max-evals 4 --timeout 60 --json", command)
    assert (report["n_stopped"], report["n_failed"], report["best_params"]) == (1, 0, {"x": 1})
    assert not survivors()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("echo out of memory >&2; exit 3", "exit status 3. Its last line is 'out of memory'"),
        ("kill -9 $$", "signal 9"),
        ("sleep 99", "more than 1 seconds"),
        ("echo loss=nan; exit", "last loss is nan"),
    ],
)
def test_a_fault_is_a_failed_trial_whose_log_is_kept(run, fault, message):
    first = f"sleep 99 & echo $! > pids; echo loss=-9; {fault}"
    command = shell(f"if [ ! -e pids ]; then {first}; fi; echo loss=1")
    _, report, err = run("--param x=1..9 --minimize loss --max-evals 6 --timeout 1 --json", command)
    assert (report["n_failed"], report["best_score"]) == (1, 1)
    assert message in err.partition("See dfo-tune-logs/trial-1.log")[0]
    assert "loss=-9" in Path("dfo-tune-logs/trial-1.log").read_text()
    assert not survivors()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_every_process_and_reports_the_best_so_far(number):
    command = shell(f"mkdir done && exec echo loss=1; {FAMILY} sleep 99")
    options = ["run", "--param", "x=1..9", "--minimize", "loss", "--jobs", "2", "--json", "--"]
    start = "import signal; signal.signal(2, signal.default_int_handler)"
    program = f"{start}; from dfo_tune_cli.main import main; exit(main())"
    Path("pids").touch()
    with subprocess.Popen(
        [sys.executable, "-c", program, *options, *command], stdout=subprocess.PIPE
    ) as process:
        while len(Path("pids").read_text().split()) < 4 and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(number)
        assert json.load(process.stdout)["interrupted"]
    assert (process.returncode, survivors()) == (130, [])


def test_running_trials_never_share_a_worker(run):
    script = "[ $2 = $DFO_TUNE_WORKER ] && mkdir $2 && sleep 0.1 && rmdir $2 && echo $2 >> used"
    command = [*shell(f"{script} && mkdir trial$3 && echo loss=$1"), "{worker}", "{trial}"]
    _, report, _ = run("--param x=1..9 --minimize loss --max-evals 9 --jobs 3 --json", command)
    assert (report["n_failed"], set(Path("used").read_text().split())) == (0, {"0", "1", "2"})


@pytest.mark.parametrize(
    "script", ["seq -f loss=%g 9999 -1 1", "(sleep 0.1; echo loss=1) &", "echo loss=1; yes &"]
)
def test_the_last_lines_are_read_and_a_child_that_goes_on_is_not_awaited(run, script):
    _, report, _ = run("--param x=1..9 --minimize loss --max-evals 1 --json", shell(script))
    assert report["best_score"] == 1


def test_a_metric_is_found_in_its_section(run):
    command = shell("""echo '{"eval": {"reward": 3}}'""")
    _, report, err = run("--param x=1..9 --maximize reward --max-evals 3 --json", command)
    assert (report["best_score"], err.count("from 'eval.reward'")) == (3, 1)


@pytest.mark.parametrize(
    ("script", "n_trials", "message"),
    [
        ("echo train/loss=1 val/loss=2", 1, "It did print 'train/loss', 'val/loss'"),
        ("true", 1, "It printed nothing"),
        ("echo no such option; exit 2", 5, "'no such option'"),
    ],
)
def test_a_command_without_results_is_given_up_and_leaves_no_checkpoint(
    run, script, n_trials, message
):
    status, out, err = run("--param x=1..9 --minimize loss --checkpoint run", shell(script))
    assert (status, out, message in err.splitlines()[-1]) == (2, "", True)
    assert (len([*Path("dfo-tune-logs").iterdir()]), Path("run").exists()) == (n_trials, False)


@pytest.mark.parametrize(
    ("options", "command", "message"),
    [
        ("--param lr=1..4", "no-such-program {lr}", "'no-such-program' is not a program"),
        ("--param lr=1..4", "GPU={worker} sh {lr}", "env NAME=VALUE"),
        ("--param lr=1..4", "sh {lrr}", "Did you mean 'lr'?"),
        ("--param seed=1..4", "sh {seed}", "set for each trial"),
        ("--param lr=1..4 --param lr=1,2", "sh {lr}", "twice"),
        ("--param lr=1..4 --maximize gain", "sh {lr}", "not allowed with"),
        ("--param lr=1..4 --warm-start absent", "sh {lr}", "'absent'"),
        ("", "sh", "nothing to tune"),
    ],
)
def test_bad_input_gets_one_clear_line_before_any_trial(run, options, command, message):
    status, _, err = run(f"--minimize loss {options}", command.split())
    assert (status, err.count("\n"), message in err) == (2, 1, True)
    assert not [*Path().glob("dfo-tune-logs/*")]


def test_quick_crashes_do_not_end_a_run_whose_first_trial_is_still_starting(run):
    command = [*shell("case $2 in 1) sleep 0.5;; [2-7]) exit 1;; esac; echo loss=1"), "{trial}"]
    status, report, _ = run(
        "--param x=1..99 --minimize loss --jobs 7 --max-evals 14 --json", command
    )
    assert (status, report["n_failed"]) == (0, 6)


def test_a_stored_run_is_shown_and_resumed_unless_something_has_changed(run, capsys):
    stored = (SAMPLES / "command-v1.jsonl").read_bytes()
    Path("run").write_bytes(stored)
    assert main(["show", "run"]) == 0
    shown = capsys.readouterr().out
    assert ("sh train.sh '{x}' '{seed}'" in shown, "Best: reward 30" in shown) == (True, True)

    options = "--param x=1,2,3 --maximize reward --max-evals 15 --json --checkpoint run"
    command = [*shell("echo reward: $(($1 * 50 + $2 % 7))"), "{seed}"]
    assert "now gives" in run(options, command)[2]
    shell("echo reward: $(($1 * 100 + $2 % 7))")
    assert "differs in its command" in run(options, [*command, "--fast"])[2]
    assert "metric" in run(options.replace("maximize", "minimize"), command)[2]
    assert Path("run").read_bytes() == stored

    _, report, err = run(options, command)
    assert (report["best_params"], report["cost"]) == ({"x": 3}, 15)
    assert err.count("ended with") == 3


def test_a_warm_start_begins_where_an_earlier_run_did_well(run):
    command = shell("echo gain=$((1000 - ($1 - 83) * ($1 - 83)))")
    run("--param x=0..100 --maximize gain --max-evals 16 --checkpoint earlier", command)
    options = "--param x=10..90 --minimize cost --max-evals 2 --warm-start earlier --json"
    _, report, _ = run(options, shell("echo cost=$((($1 - 83) * ($1 - 83)))"))
    assert report["best_params"]["x"] == pytest.approx(83, abs=10)
