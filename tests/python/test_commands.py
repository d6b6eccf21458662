"""Each command gives Python what the program prints."""

import json
import os
import re
import signal
import sys
import threading

import h5py
import numpy as np
import pytest
from harness import kinds, program, recorded

import dvstab

# It warns as it is read (the walls), of its grid (the layer), and of its law (tanh).
DOUBTFUL = """
parameters = { k = 0.5, spare = 1 }
model = { velocities = [[1], [-1]], matrix = [[-1, 1], [1, -1]] }
grid.n = 8
medium.absorption = "3*(0.29 < x < 0.55)"
time.end = 1
initial.value = [1, "x"]
wall = [{ face = "x+", kind = "specular", gain = 1.1 }]
sensor = [{ name = "level", face = "x-", component = 2 }]
control = [{ name = "u", value = "k*tanh(level)" }]
inflow = [{ to = { face = "x-", component = 1 }, value = "u" }]
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(DOUBTFUL)
    with recorded():
        return dvstab.Case.load(tmp_path / "case.toml").set({"spare": 2})


def command(folder, words, status=0):
    name, *options = words.split()
    return program(folder, name, folder / "case.toml", "--set", "spare=2", *options, status=status)


COMMANDS = {
    "certify": dvstab.certify,
    "certify --randomised --seed 3 --budget 500": lambda case: dvstab.certify(
        case, randomised=True, seed=3, budget=500
    ),
    "rate": dvstab.rate,
    "rate --steady": lambda case: dvstab.rate(case, steady=True),
    "rate --modes 2 --basis 12": lambda case: dvstab.rate(case, modes=2, basis=12),
    "steady --tolerance 1e-8 --basis 12": lambda case: dvstab.steady(
        case, tolerance=1e-8, basis=12
    ),
    "sweep --vary k=0.5,4,16 --critical --best": lambda case: dvstab.sweep(
        case, {"k": np.array([0.5, 4, 16])}, critical=True, best=True
    ),
    "sweep --vary k=1 --vary grid.n=1,4 --randomised": lambda case: dvstab.sweep(
        case, {"k": range(1, 2), "grid.n": (1, 4)}, randomised=True
    ),
    "tune --vary k=0:1 --starts 1": lambda case: dvstab.tune(case, {"k": (0, 1)}, starts=1),
    "converge --n 4,8,16": lambda case: dvstab.converge(case, [4, 8, 16]),
    "converge --n 4,8,16 --rate": lambda case: dvstab.converge(case, [4, 8, 16], rate=True),
}


@pytest.mark.parametrize("words", COMMANDS)
def test_findings_and_warnings_are_the_programs(tmp_path, case, words):
    printed = json.loads(command(tmp_path, words + " --json").stdout)
    with recorded() as caught:
        found = COMMANDS[words](case)
    for mode in found.get("modes", []):
        del mode["field"]
    found.pop("field", None)
    assert found == printed
    assert kinds(caught) == [entry["kind"] for entry in printed["warnings"]]
    assert {"wall-gain", "unused-parameter"} <= set(kinds(caught))
    assert {entry.filename for entry in caught} == {__file__}


def test_a_steady_field_is_the_programs_or_is_missing_with_a_warning(tmp_path):
    case = dvstab.Case.example("pi-1d").set({"grid.n": 12, "state.1.derivative": "level - 1"})
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "steady", "case.toml", "--out", "steady")
    found = dvstab.steady(case)
    with h5py.File(tmp_path / "steady/steady.h5") as file:
        np.testing.assert_array_equal(found["field"], [file["f1"]])
    np.testing.assert_allclose(found["field"], 1, atol=1e-9)
    with recorded() as caught:
        assert dvstab.steady(case, tolerance=1e-15)["field"] is None
    assert kinds(caught) == ["not-converged"]
    with pytest.raises(ValueError, match="has no steady state"):
        dvstab.steady(case.set({"ki": 0}))


def test_a_snapshot_has_its_moments_in_memory_and_in_a_folder(tmp_path):
    changes = {"grid.n": 12, "output.moments": {"twice": "2*vx"}}
    case = dvstab.Case.example("pi-1d").set(changes).set({"time.end": 0.5})
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "run", "case.toml", "--out", "run")
    for run in dvstab.run(case), dvstab.read(tmp_path / "run"):
        snapshot = run.snapshot()
        assert list(snapshot) == ["twice", "f1"]
        np.testing.assert_array_equal(snapshot["twice"], 2 * snapshot["f1"])


def test_a_mode_is_the_programs_and_decays_at_its_rate(tmp_path):
    case = dvstab.Case.example("rod-1d").set({"grid.n": 8})
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "rate", "case.toml", "--modes", 2, "--out", "modes")
    modes = dvstab.rate(case, modes=2)["modes"]
    for number, mode in enumerate(modes, 1):
        with h5py.File(tmp_path / f"modes/mode_{number}.h5") as file:
            np.testing.assert_array_equal(mode["field"], [file["f1"], file["f2"]])
    simulation = dvstab.Simulation(case)
    simulation.field = modes[0]["field"]
    simulation.advance(5)
    fall = np.exp(-modes[0]["decay_rate"] * 5 * case.dt)
    np.testing.assert_allclose(simulation.field, fall * modes[0]["field"], rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "finished"),
        ({"scheme.order": 3, "grid.n": 12, "output.history_every": 3}, "finished"),
        ({"control.1.value": "1e100*k*level", "time.end": 9}, "diverged"),
    ],
)
def test_a_run_is_the_programs(tmp_path, case, changes, status):
    settings = "".join(f" --set {key}={value}" for key, value in changes.items())
    command(tmp_path, "run --out run" + settings, 3 if status == "diverged" else 0)
    with recorded():
        case = case.set(changes)
    with recorded() as on_reading:
        stored = dvstab.read(tmp_path / "run")
    with recorded() as caught:
        run = dvstab.run(case)
    for name, own in [("history", run.history), ("signals", run.signals)]:
        table = np.genfromtxt(tmp_path / f"run/{name}.csv", delimiter=",", names=True)
        np.testing.assert_equal(
            run.history | own, run.history | {n: table[n] for n in table.dtype.names}
        )
        np.testing.assert_equal(own, getattr(stored, name))
    assert list(run.signals) == ["level", "u"] and run.history["step"].dtype == np.int64
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert stored.summary == summary and run.summary["status"] == status
    assert run.summary.keys() == summary.keys()
    ending = ["diverged"] if status == "diverged" else []
    assert kinds(caught) == [entry["kind"] for entry in summary["warnings"]] + ending
    assert kinds(on_reading) == kinds(caught)
    if status == "finished":
        assert run.snapshot().identical(stored.snapshot())
    timings = {"mlups": None, "seconds": None}
    assert run.summary | timings == summary | timings
    assert not any(re.search("--[a-z]|dvstab [a-z]", str(entry.message)) for entry in caught)


def test_what_is_made_from_a_case_warns_at_the_callers_line(case):
    for make, kind in [
        (lambda: dvstab.Case.from_toml(DOUBTFUL), "wall-gain"),
        (lambda: case.set({"spare": 3}), "unused-parameter"),
        (lambda: dvstab.Simulation(case), "between-nodes"),
        (lambda: dvstab.step_operator(case), "linearised"),
    ]:
        with recorded() as caught:
            make()
        assert kind in kinds(caught)
        places = {(entry.filename, entry.lineno) for entry in caught}
        assert places == {(__file__, make.__code__.co_firstlineno)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: dvstab.sweep(case, {}), "key"),
        (lambda case: dvstab.sweep(case, {"ki": []}), "ki"),
        (lambda case: dvstab.sweep(case, {"ki": [np.nan]}), "ki"),
        (lambda case: dvstab.sweep(case, {"kq": [1, 2]}), "kq"),
        (lambda case: dvstab.sweep(case, {"ki": [1], "kp": [1], "grid.n": [20]}), "two"),
        (lambda case: dvstab.tune(case, {"ki": (1, 0)}), "ki"),
        (lambda case: dvstab.tune(case, {"ki": (0, 1, 2)}), "two bounds"),
        (lambda case: dvstab.tune(case, {"ki": (0, 1)}, starts=0), "start"),
        (lambda case: dvstab.tune(case, {"grid.n": (10, 20)}), r"dvstab\.sweep\(…, best=True\)"),
        (lambda case: dvstab.converge(case, [10]), r"such as n=\[10,"),
        (lambda case: dvstab.converge(case, [10, 25]), r"These would: n=\[10,"),
        (lambda case: dvstab.converge(case, [-1, 10]), "n cannot be -1"),
        (lambda case: dvstab.rate(case, modes=0), "mode"),
        (lambda case: dvstab.rate(case, basis=1), "basis"),
        (lambda case: dvstab.certify(case, budget=5), "randomised=True"),
        (lambda case: case.set({"sensor.2.face": "x-"}), "^sensor.2.face: sensor is a list"),
        (lambda case: case.set({"grid.m": 3}), "grid.m"),
        (lambda case: dvstab.run(case.set({"initial.file": "a.h5"})), r"dvstab\.read"),
        (lambda case: dvstab.Simulation(case.set({"initial.file": "a.h5"})), r"dvstab\.read"),
    ],
)
def test_bad_input_is_named_in_the_words_of_python(call, message):
    with pytest.raises(ValueError, match=message) as error:
        call(dvstab.Case.example("pi-1d").set({"grid.n": 10}))
    assert not re.search("--[a-z]|command line|dvstab [a-z]", str(error.value))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: case.set([1]), "set takes a dictionary"),
        (lambda case: dvstab.converge(case, 4), "n must list the grids"),
        (lambda case: dvstab.sweep(case, {"ki": 1}), "ki needs a list of numbers"),
        (lambda case: dvstab.sweep(case, {"time.collision": ["implicit"]}), "collision needs a"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, message):
    with pytest.raises(TypeError, match=message):
        call(dvstab.Case.example("pi-1d"))


# Each would take many minutes.
LONG_CALLS = {
    "advance": lambda case, **more: dvstab.Simulation(case).advance(10**12, **more),
    "run": dvstab.run,
    "certify": lambda case, **more: dvstab.certify(case, randomised=True, **more),
    "rate": lambda case, **more: dvstab.rate(case, modes=3, **more),
    "sweep": lambda case, **more: dvstab.sweep(case, {"k": [0.5, 1]}, **more),
    "tune": lambda case, **more: dvstab.tune(case, {"k": (0, 1)}, **more),
    "converge": lambda case, **more: dvstab.converge(case, [40, 80], **more),
    "converge-rate": lambda case, **more: dvstab.converge(case, [40, 80], rate=True, **more),
}


def slow_case():
    return dvstab.Case.example("sim2-cross").set({"grid.n": 40, "time": {"dt": 1e-5, "end": 100}})


@pytest.mark.filterwarnings("ignore::dvstab.Warning")
@pytest.mark.parametrize("name", LONG_CALLS)
def test_other_threads_run_and_ctrl_c_stops_a_long_call(name):
    case = slow_case()
    # A shell starts a background job with Ctrl-C ignored, and Python then installs no handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        # The timer's thread needs the GIL to send the signal.
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        LONG_CALLS[name](case)
    assert sys.float_info.min / 4 > 0, "subnormal numbers are flushed"


@pytest.mark.filterwarnings("ignore::dvstab.Warning")
@pytest.mark.parametrize("name", LONG_CALLS)
def test_progress_is_reported_and_its_exception_stops_the_call(name):
    reports = []

    def report(text, done, total):
        reports.append((text, done, total))
        if len(reports) == 3:
            raise ValueError("enough of --rate")

    with pytest.raises(ValueError, match="^enough of --rate$"):
        LONG_CALLS[name](slow_case(), progress=report)
    assert len(reports) == 3
    assert all(text and (total == 0 or 0 <= done <= total) for text, done, total in reports)


def test_progress_is_one_line_that_is_drawn_only_if_asked_for(capfd):
    case = dvstab.Case.example("rod-1d").set({"grid.n": 8})
    dvstab.rate(case)
    assert capfd.readouterr() == ("", "")
    dvstab.rate(case, progress=True)
    out, drawn = capfd.readouterr()
    assert out == "" and re.fullmatch(r"(\r[^\r\n]+)+\r +\r", drawn)
    dvstab.Simulation(case).advance(5, progress=True)
    assert capfd.readouterr().err.startswith("\r  0%  step 0 of 5\r")
