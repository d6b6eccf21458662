"""Other programs read what dvstab writes, and dvstab reads what h5py writes."""

import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from harness import PROGRAM, ROOT
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

INTERVALS, LENGTH = [8, 6, 11], [1.0, 1.5, 0.8]
RAMPS = {2: "x + 10*y", 3: "x + 10*y + 100*z"}


def run(folder, dimension, *options, status=0):
    case = f"""
        model.velocities = {[[1] * dimension, [-1] * dimension]}
        grid = {{ n = {INTERVALS[:dimension]}, length = {LENGTH[:dimension]} }}
        time = {{ steps = 2, dt = 0.01 }}
        initial.value = ["{RAMPS[dimension]}", "-x"]
        output.snapshots = 1
    """
    (folder / "case.toml").write_text(case)
    command = ["timeout", "120", "mpirun", "-n", "3", PROGRAM, "run", "case.toml", "--out", "run"]
    done = subprocess.run(
        [*command, *options], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == status, done.stderr
    return done.stderr


def ramp(*coordinates):
    return sum(10**axis * values for axis, values in enumerate(coordinates))


@pytest.mark.parametrize("ranks", ["3x1", "1x3", "3x1x1", "1x3x1", "1x1x3"])
def test_h5py_and_vtk_read_the_values_at_the_right_points(tmp_path, ranks):
    dimension = len(ranks.split("x"))
    run(tmp_path, dimension, "--ranks", ranks)
    axes = [np.arange(1, n) * length / n for n, length in zip(INTERVALS, LENGTH)][:dimension]
    with h5py.File(tmp_path / "run/snapshot_00000000.h5") as file:
        for name, expected in zip("xyz", axes):
            np.testing.assert_allclose(file[name][:], expected, rtol=1e-15)
        points = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
        np.testing.assert_allclose(file["f1"][:], ramp(*points), rtol=1e-14)
        assert file["f1"].dtype == np.float64
        assert [file.attrs[name] for name in ("format_version", "step", "dt")] == [1, 0, 0.01]
        assert file.attrs["case"] == (tmp_path / "run/case.toml").read_text()

    reader = vtkXdmfReader()
    reader.SetFileName(str(tmp_path / "run/snapshots.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    assert times == (0.0, 0.01, 0.02)
    reader.UpdateTimeStep(0.0)
    grid = reader.GetOutputDataObject(0)
    points = np.array([grid.GetPoint(index) for index in range(grid.GetNumberOfPoints())])
    assert len(np.unique(points, axis=0)) == np.prod([len(axis) for axis in axes])
    found = vtk_to_numpy(grid.GetPointData().GetArray("f1"))
    np.testing.assert_allclose(found, ramp(*points.T), rtol=1e-14)
    reader.UpdateTimeStep(0.02)
    with h5py.File(tmp_path / "run/snapshot_00000002.h5") as file:
        later = vtk_to_numpy(reader.GetOutputDataObject(0).GetPointData().GetArray("f2"))
        np.testing.assert_array_equal(later, file["f2"][:].ravel())


def test_vtk_sees_a_periodic_axis_from_zero_and_the_domain(tmp_path):
    run(tmp_path, 2, "--set", 'grid.periodic=["y"]', "--set", "medium.inside=x-0.3")
    reader = vtkXdmfReader()
    reader.SetFileName(str(tmp_path / "run/snapshots.xdmf"))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    points = np.array([grid.GetPoint(index) for index in range(grid.GetNumberOfPoints())])
    np.testing.assert_allclose(np.unique(points[:, 1]), np.arange(6) * 0.25)
    inside, values = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("inside", "f1"))
    np.testing.assert_array_equal(inside, points[:, 0] > 0.3)
    # Half of the first cell lies at the far end of y, so the ramp's mean there is that at 1.5 / 2.
    points[points[:, 1] == 0, 1] = 0.75
    np.testing.assert_allclose(values, inside * ramp(*points.T), rtol=1e-14)


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("f8", {}),
        ("f4", {}),
        ("f2", {}),
        (">f2", {}),
        ("longdouble", {}),
        (">f8", {"chunks": (3, 2, 4)}),
        ("f4", {"compression": "gzip"}),
        ("f8", {"compression": "lzf"}),
        ("f2", {"compression": "lzf", "shuffle": True}),
    ],
)
def test_a_file_from_h5py_is_an_initial_value(tmp_path, dtype, storage):
    values = np.random.default_rng(1).normal(size=(2, 10, 5, 7)).astype(dtype)
    # HDF5 skips a filter that does not shorten the data. In half precision this is subnormal.
    values[:, :6] = 3e-7
    with h5py.File(tmp_path / "mine.h5", "w") as file:
        for number, component in enumerate(values, 1):
            dataset = file.create_dataset(f"f{number}", data=component, **storage)
            assert "compression" not in storage or dataset.id.get_storage_size() < dataset.nbytes
    run(tmp_path, 3, "--set", "initial.file=mine.h5")
    with h5py.File(tmp_path / "run/snapshot_00000000.h5") as file:
        np.testing.assert_array_equal([file["f1"][:], file["f2"][:]], values)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.ones((2, 7, 5, 10)), "has shape (7, 5, 10), but grid.n gives (10, 5, 7)"),
        (np.ones((1, 10, 5, 7)), "no dataset /f2"),
        (np.ones((3, 10, 5, 7)), "more than the model's 2 components"),
        (np.ones((2, 10, 5, 7), complex), "does not hold real numbers"),
        (np.full((2, 10, 5, 7), np.nan), "is not finite"),
    ],
)
def test_a_file_of_another_layout_is_refused(tmp_path, values, cause):
    with h5py.File(tmp_path / "mine.h5", "w") as file:
        for number, component in enumerate(values, 1):
            file[f"f{number}"] = component
    assert run(tmp_path, 3, "--set", "initial.file=mine.h5", status=2).count(cause) == 1
    assert not (tmp_path / "run").exists()


def test_a_filter_that_hdf5_lacks_is_named(tmp_path):
    shape = (10, 5, 7)
    with h5py.File(tmp_path / "mine.h5", "w") as file:
        # Filters 256 to 511 are set aside for tests.
        dataset = file.create_dataset(
            "f1", shape, "f8", chunks=shape, compression=300, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0, 0, 0), b"compressed")
    log = run(tmp_path, 3, "--set", "initial.file=mine.h5", status=2)
    assert "/f1 is stored with filter 300" in log


def test_the_python_examples_of_the_docs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = ROOT / "configs/box-3d.toml"
    subprocess.run(["timeout", "120", "mpirun", "-n", "3", PROGRAM, "run", case], check=True)
    pages = (page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    # A page's blocks make one script.
    examples = ["".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)) for page in pages]
    assert any(examples)
    for example in filter(None, examples):
        subprocess.run([sys.executable, "-c", example], check=True, timeout=120)
