"""The Python package, which is built without MPI, beside the program, which has it."""

import json
import os
import pickle
import runpy
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import dvstab

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("DVSTAB", str(ROOT / "target/debug/dvstab"))


def program(folder, *arguments):
    command = [PROGRAM, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=120, check=False
    )


@pytest.mark.parametrize("name", ["box-3d", "saturated-pi-3d", "obstacle-2d", "backstepping-1d"])
def test_the_field_and_the_signals_have_the_programs_bits(tmp_path, name):
    case = dvstab.Case.example(name).set({"time.steps": 12, "output.snapshots": "final"})
    if name == "saturated-pi-3d":
        case = case.set({"initial.value": ["x/9", 0, "y/9", 0, 0, 0]})
    (tmp_path / "case.toml").write_text(case.to_toml())
    assert program(tmp_path, "run", "case.toml", "--out", "run").returncode == 0
    simulation = dvstab.Simulation(case)
    simulation.advance(case.steps)
    with h5py.File(tmp_path / "run/snapshot_00000012.h5") as file:
        for number, component in enumerate(simulation.field, 1):
            np.testing.assert_array_equal(component, file[f"f{number}"])
        np.testing.assert_array_equal(simulation.coordinates[0], file["x"])
    if simulation.signals():
        last = np.loadtxt(tmp_path / "run/signals.csv", delimiter=",", skiprows=1)[-1]
        assert list(simulation.signals().values()) == list(last[2:])


def test_it_links_no_mpi_and_no_hdf5():
    libraries = subprocess.check_output(["ldd", dvstab._core.__file__], text=True)
    assert "libc" in libraries and "mpi" not in libraries and "hdf5" not in libraries


def test_findings_and_messages_are_the_programs(tmp_path):
    (tmp_path / "case.toml").write_text((ROOT / "configs/rod-1d.toml").read_text())
    case = dvstab.Case.load(tmp_path / "case.toml").set({"grid.n": np.int64(12)})
    for found, command in [
        (dvstab.rate(case), ["rate"]),
        (dvstab.certify(case), ["certify"]),
        (dvstab.certify(case, randomised=True), ["certify", "--randomised"]),
    ]:
        printed = program(tmp_path, *command, "case.toml", "--set", "grid.n=12", "--json").stdout
        assert {"warnings": []} | found == json.loads(printed)
    for function in (dvstab.Simulation, dvstab.rate, dvstab.certify, dvstab.step_operator):
        with pytest.raises(TypeError, match="Case.load"):
            function("case.toml")
    with pytest.raises(ValueError, match="sim2-"):
        dvstab.Case.example("sim2")
    with pytest.raises(ValueError, match="grid.m") as error:
        case.set({"grid.m": 3})
    assert (
        str(error.value)
        in program(tmp_path, "run", tmp_path / "case.toml", "--set", "grid.m=3").stderr
    )


def test_a_field_is_set_in_any_layout_and_a_bad_one_changes_nothing():
    case = dvstab.Case.from_dict(
        {
            "model": {"velocities": np.array([[1.0, 0.0], [0.0, -1.0]])},
            "grid": {"n": [5, 4]},
            "time": {"steps": 1},
            "initial": {"value": ["x", 1]},
        }
    )
    simulation = dvstab.Simulation(pickle.loads(pickle.dumps(case)))
    values = np.arange(24).reshape(4, 3, 2).T
    simulation.field = values
    for bad in (values.T, values * np.nan, values * 1j):
        with pytest.raises(ValueError, match="field"):
            simulation.field = bad
    np.testing.assert_array_equal(simulation.field, values)
    simulation.advance(1)
    np.testing.assert_array_equal(
        simulation.field.ravel(), dvstab.step_operator(case) @ values.ravel()
    )


def test_a_control_is_replaced_until_it_is_given_back():
    simulation = dvstab.Simulation(dvstab.Case.example("pi-1d").set({"grid.n": 20}))
    simulation.set_control("u", 0.3)
    simulation.advance(200)
    np.testing.assert_allclose(simulation.field, 0.3, atol=1e-6)
    simulation.set_control("u", None)
    assert simulation.signals()["u"] == -simulation.signals()["total"]
    with pytest.raises(ValueError, match="no control `level`"):
        simulation.set_control("level", 1)
    broken = dvstab.Case.example("pi-1d").set({"control.1.value": "log(-t)"})
    with pytest.raises(FloatingPointError, match="`u`"):
        dvstab.Simulation(broken).advance(1)


def test_ctrl_c_stops_a_certificate_that_takes_minutes():
    speeds = [-1.5, -0.5, 0.5, 1.5]
    velocities = [[u, v, w] for u in speeds for v in speeds for w in speeds]
    case = dvstab.Case.from_toml(f"""
        model.velocities = {velocities}
        grid.n = 8
        medium.absorption = 0.1
        wall = [{{ face = ["x-", "x+", "y-", "y+", "z-", "z+"], kind = "diffuse" }}]
    """)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    started = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        dvstab.certify(case)
    assert time.process_time() - started < 10


@pytest.mark.parametrize("search", [False, True])
def test_other_threads_run_and_ctrl_c_stops_it(search):
    case = dvstab.Case.example("sim2-cross").set({"time.dt": 1e-4})
    simulation = dvstab.Simulation(case)
    # A shell starts a background job with Ctrl-C ignored, and Python then installs no handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    # The timer's thread needs the GIL to send the signal.
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        dvstab.certify(case, randomised=True) if search else simulation.advance(10**12)
    assert time.monotonic() - started < 120
    assert search or simulation.diagnostics().step > 0
    assert sys.float_info.min / 4 > 0, "subnormal numbers are flushed"


def test_the_event_triggered_example_moves_seldom_and_still_damps():
    found = runpy.run_path(str(ROOT / "python/examples/event_triggered.py"))
    assert found["fall"] < 1e-4 and found["events"] < found["case"].steps / 10


def test_the_eigenvalues_of_scipy_agree_with_the_rate():
    found = runpy.run_path(str(ROOT / "python/examples/eigenvalues.py"))
    assert found["rates"][0] == pytest.approx(dvstab.rate(found["case"])["decay_rate"], rel=1e-7)
