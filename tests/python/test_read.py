"""`dvstab.read`, and snapshots in xarray."""

import shutil
import sys

import h5py
import numpy as np
import pytest
from harness import ROOT, program

import dvstab

pytestmark = pytest.mark.filterwarnings("ignore::dvstab.Warning")
STORED = sorted((ROOT / "tests/data").glob("format-*"))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format-3", tmp_path / "run")


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_stored_run_opens_whole(stored):
    run = dvstab.read(stored)
    columns = np.loadtxt(stored / "history.csv", delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(list(run.history.values()), columns)
    assert run.summary is None and run.snapshot_steps == [run.case.steps]
    if stored.name != "format-1":
        columns = np.loadtxt(stored / "signals.csv", delimiter=",", skiprows=1).T
        np.testing.assert_equal(run.signals, dict(zip(["level", "total", "u"], columns[2:])))
    snapshot = run.snapshot()
    assert snapshot.time == run.history["time"][-1] and snapshot.f4.dims == ("y", "x")
    with h5py.File(next(stored.glob("*.h5"))) as file:
        np.testing.assert_array_equal(run.field, [file[f"f{k}"] for k in range(1, 5)])
        assert snapshot.f2.sel(x=file["x"][0], y=file["y"][3]) == file["f2"][3, 0]
    # Format 2 is from before order 3 conserved.
    if stored.name != "format-2":
        np.testing.assert_allclose(dvstab.run(run.case).field, run.field, atol=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
@pytest.mark.parametrize(("version", "order", "delay"), [(1, 1, 0), (2, 1, 0.1), (3, 3, 0)])
def test_each_coordinate_lies_on_its_own_axis(tmp_path, dimension, version, order, delay):
    axes, zeros = "xyzw"[:dimension], [0] * (dimension - 1)
    intervals, lengths = [10, 12, 11, 13][:dimension], [1, 2, 3, 4][:dimension]
    # The components after the first are at rest, and each is a coordinate.
    ports = {"to": {"face": "x-", "component": 1}, "from": {"face": "x+", "component": 1}}
    case = dvstab.Case.from_dict(
        {
            "model": {"velocities": [[1, *zeros]] + [[0, *zeros]] * dimension},
            "grid": {"n": intervals, "length": lengths},
            "scheme": {"order": order},
            "time": {"steps": 2},
            "initial": {"value": [0, *axes]},
            "feedback": [ports | {"gain": 0.5, "delay": delay}],
            "output": {"snapshots": 1},
        }
    )
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "run", "case.toml", "--out", "run")
    with h5py.File(tmp_path / "run/snapshot_00000001.h5") as file:
        assert file.attrs["format_version"] == version
    stored = dvstab.read(tmp_path / "run")
    for snapshot, step in [(stored.snapshot(1), 1), (dvstab.run(case).snapshot(), 2)]:
        assert snapshot.step == step
        for number, (axis, n, length) in enumerate(zip(axes, intervals, lengths), 2):
            np.testing.assert_allclose(snapshot[axis], np.arange(1, n) * length / n)
            assert abs(snapshot[f"f{number}"] - snapshot[axis]).max() < 1e-12
    with pytest.raises(ValueError, match="no snapshot at step 3, only at 0, 1, 2"):
        stored.snapshot(3)


def test_an_obstacle_is_the_same_in_memory_and_in_a_folder(tmp_path):
    case = dvstab.Case.example("obstacle-2d").set({"time.steps": 1, "output.snapshots": "final"})
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "run", "case.toml", "--out", "run")
    snapshot = dvstab.run(case).snapshot()
    assert 0 < snapshot.inside.mean() < 1
    assert snapshot.equals(dvstab.read(tmp_path / "run").snapshot())


def test_a_stopped_run_is_read_as_far_as_it_went(tmp_path):
    case = dvstab.Case.example("rod-1d").set({"time.steps": 10**9, "output.history_every": 10**4})
    (tmp_path / "case.toml").write_text(case.to_toml())
    program(tmp_path, "run", "case.toml", "--out", "run", "--max-wall", "1s")
    run = dvstab.read(tmp_path / "run")
    assert run.summary["status"] == "stopped" and run.snapshot().step == run.summary["steps"]


def test_a_killed_run_loses_only_its_cut_row(folder):
    (folder / "snapshot_00000013.h5").rename(folder / "snapshot_00000013.h5.partial")
    signals = folder / "signals.csv"
    signals.write_text(signals.read_text()[:-5])
    run = dvstab.read(folder)
    assert list(np.isnan(run.signals["u"])) == [False] * 13 + [True]
    with pytest.raises(ValueError, match="no snapshot"):
        run.snapshot()


def reordered(text):
    header, *rows = (line.split(",")[::-1] for line in text.splitlines())
    lines = [["", *header], *([str(index), *row] for index, row in enumerate(rows[::-1]))]
    return "\n".join(map(",".join, lines))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").upper().encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("-", "−").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("utf-16-be"),
        lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
        lambda text: ("\n# " + text.replace(",", "  ")).encode(),
        lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
        lambda text: reordered(text).encode(),
    ],
)
def test_tables_are_read_as_users_save_them(folder, save):
    original = dvstab.read(folder)
    for path in folder.glob("*.csv"):
        path.write_bytes(save(path.read_text()))
    saved = dvstab.read(folder)
    np.testing.assert_equal((saved.history, saved.signals), (original.history, original.signals))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0.1,1,1", "line 3 has 4 cells"),
        ("total,0.1,1,1,1", "line 3, column step: `total`"),
        ("0,0.1,1,1,1", "lines 2 and 3"),
        ("1.5,0.1,1,1,1", "whole number"),
        ('1,1,"1,234",1,1', "grouped thousands"),
    ],
)
def test_a_table_that_would_need_a_guess_is_refused(folder, rows, message):
    header = "step,time,l2_norm,lyapunov,boundary_term"
    (folder / "history.csv").write_text(f"{header}\n0,0,1,1,1\n{rows}\n")
    with pytest.raises(ValueError, match=f"history.csv: .*{message}"):
        dvstab.read(folder)


def test_a_snapshot_that_is_changed_damaged_or_newer_is_refused(folder):
    path = folder / "snapshot_00000013.h5"
    with h5py.File(path, "r+") as file:
        file["f3"][1, 2] += 1e-9
    with pytest.raises(ValueError, match="checksum"):
        dvstab.read(folder).snapshot()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="format_version 99.*newer dvstab"):
        dvstab.read(folder)
    path.write_bytes(path.read_bytes()[:3000])
    run = dvstab.read(folder)
    with pytest.raises(ValueError, match="00013.h5: it is damaged"):
        run.snapshot()


def test_a_path_that_is_no_run_is_named(folder):
    for path, message in [
        (folder / "nowhere", "no such folder"),
        (folder / "history.csv", "is a file"),
        (folder.parent, f"no history.csv; did you mean {folder}"),
    ]:
        with pytest.raises(ValueError, match=message):
            dvstab.read(path)


@pytest.mark.parametrize("package", ["h5py", "xarray"])
def test_a_missing_package_is_named_once_it_is_needed(folder, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    run = dvstab.read(folder)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        run.snapshot()
