"""The Python package, which is built without MPI, beside the program, which has it."""

import os
import pickle
import signal
import subprocess
import threading
import time

import h5py
import numpy as np
import pytest
from harness import program

import dvstab

pytestmark = pytest.mark.filterwarnings("ignore::dvstab.Warning")


@pytest.mark.parametrize("name", ["box-3d", "saturated-pi-3d", "obstacle-2d", "backstepping-1d"])
def test_the_field_and_the_signals_have_the_programs_bits(tmp_path, name):
    case = dvstab.Case.example(name).set({"time.steps": 12, "output.snapshots": "final"})
    if name == "saturated-pi-3d":
        case = case.set({"initial.value": ["x/9", 0, "y/9", 0, 0, 0]})
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "run", "case.toml", "--out", "run")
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


def test_what_is_no_case_is_refused():
    for function in (dvstab.Simulation, dvstab.run, dvstab.rate, dvstab.step_operator):
        with pytest.raises(TypeError, match="Case.load"):
            function("case.toml")
    with pytest.raises(ValueError, match="sim2-"):
        dvstab.Case.example("sim2")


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
