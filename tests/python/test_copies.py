"""Changing, copying and pickling a case or a simulation."""

import copy
import pickle
import threading
import time

import numpy as np
import pytest
from harness import ROOT, recorded

import dvstab

COPIERS = [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]
GAS = {
    "model": {"preset": "coplanar", "sigma": 0.02},
    "grid": {"n": 10},
    "scheme": {"order": 3},
    "time": {"end": 1},
    "initial": {"value": [1, 0, 0, 0]},
}


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_case_keeps_its_defaults_free(copier):
    case = dvstab.Case.from_dict(GAS).set({"grid.n": 12})
    for change in [
        {},
        {"scheme.order": 1},
        {"scheme.order": 1, "model.nonlinear": True},
        {"model.preset": "hexagonal", "initial.value": [1] * 6},
        {"grid.length": 500},
    ]:
        assert copier(case).set(change).to_toml() == case.set(change).to_toml()


def test_a_pickled_case_keeps_its_folder_and_its_lines(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/a.toml").write_text('model.preset = "coplanar"\ngrid.n = [4, 4]')
    monkeypatch.chdir(tmp_path)
    pickled = pickle.dumps(dvstab.Case.load("own/a.toml"))
    monkeypatch.chdir(ROOT)
    case = pickle.loads(pickled)
    assert str(tmp_path / "own/start.h5") in case.set({"initial.file": "start.h5"}).to_toml()
    with pytest.raises(ValueError, match="^own/a.toml:2: grid.n"):
        case.set({"model.preset": "broadwell-8"})


def test_a_pickle_of_release_0_2_loads():
    pickled = (
        b"c__builtin__\ngetattr\n(cdvstab\nCase\nVfrom_toml\ntR"
        b'(Vmodel.preset = "coplanar"\\u000agrid.n = 4\\u000atime.steps = 7\ntR.'
    )
    assert pickle.loads(pickled).steps == 7


def test_a_dictionary_for_a_section_changes_only_the_keys_that_it_names():
    case = dvstab.Case.example("channel-3d")
    merged = case.set({"Grid": {"n": 16}, "time": {"steps": 3}, "model": {"sigma": 2}})
    dotted = case.set({"grid.n": 16, "time.steps": 3, "model.sigma": 2})
    assert merged.to_toml() == dotted.to_toml() and "periodic" in merged.to_toml()
    assert dvstab.Case.example("sim2-mixed").set({"parameters": {"k1": 0.5}}).steps > 0


TERM = {"from": {"face": "x+", "component": 1}, "to": {"face": "x-", "component": 1}, "gain": 0.5}
SENSOR = {"name": "level", "at": [0.5, 0.5], "component": 1}
ROD = {"velocities": [[1], [-1]], "matrix": [[-1, 1], [1, -1]]}


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        ({}, {"scheme": {}}, {"scheme": {}}),
        ({}, {"model": {"preset": "coplanar"}}, {"model": {"preset": "coplanar"}}),
        ({}, {"model": ROD, "initial.value": [1, 0]}, {"model": ROD, "initial": {"value": [1, 0]}}),
        ({"feedback": [TERM | {"delay": 0.5}]}, {"feedback.1": TERM}, {"feedback": [TERM]}),
        ({"feedback": [TERM | {"delay": 0.5}]}, {"feedback[1]": TERM}, {"feedback": [TERM]}),
        (
            {"sensor": [{"name": "level", "face": "x+", "component": 1}]},
            {"sensor.1": SENSOR},
            {"sensor": [SENSOR]},
        ),
        ({"grid": {"n": 10, "length": 2}}, {"grid": None, "grid.n": 10}, {"grid": {"n": 10}}),
    ],
)
def test_any_other_dictionary_replaces(before, change, after):
    changed = dvstab.Case.from_dict(GAS | before).set(change)
    assert changed.to_toml() == dvstab.Case.from_dict(GAS | after).to_toml()


def test_a_table_inside_an_entry_is_replaced_and_a_dotted_key_drops_no_other():
    case = dvstab.Case.from_dict(GAS | {"feedback": [TERM]})
    with pytest.raises(ValueError, match="feedback.1.to.component: is missing"):
        case.set({"feedback.1.to": {"face": "x-"}})
    with pytest.raises(ValueError, match="together"):
        case.set({"model.velocities": [[1, 0], [-1, 0], [0, 1], [0, -1]]})


def test_a_removal_renumbers_nothing_for_the_other_changes():
    def with_gains(*gains):
        return dvstab.Case.from_dict(GAS | {"feedback": [TERM | {"gain": k} for k in gains]})

    case = with_gains(0.1, 0.2, 0.3)
    for change, gains in [
        ({"feedback.1": None, "feedback.2": None}, [0.3]),
        ({"feedback.3": None, "feedback.1": None, "feedback[1]": None}, [0.2]),
        ({"feedback.1": None, "feedback.2.gain": 0.4}, [0.4, 0.3]),
        ({"feedback.1": None, "feedback": [TERM]}, [0.5]),
        ({"feedback": None}, []),
    ]:
        assert case.set(change).to_toml() == with_gains(*gains).to_toml()


def test_none_changes_nothing_at_a_default_and_is_refused_for_an_unknown_key():
    case = dvstab.Case.from_dict(GAS | {"feedback": [TERM]})
    for key in ("grid.length", "medium", "medium.source", "wall", "feedback.1.delay"):
        assert case.set({key: None}).to_toml() == case.to_toml()
    for key in ("feedback.2", "feedback.2.delay", "feedback.1.lag", "grid.m", "kk"):
        with pytest.raises(ValueError, match=f"{key}: .* cannot be removed"):
            case.set({key: None})


def test_an_error_names_only_a_place_that_the_user_has_seen():
    with pytest.raises(ValueError, match="^grid.n: "):
        dvstab.Case.from_dict(GAS | {"grid": {"n": -1}})
    with pytest.raises(ValueError, match="^grid.n: "):
        dvstab.Case.from_dict(GAS).set({"grid.n": -1})
    with pytest.raises(ValueError, match="^time.dt: "):
        dvstab.Case.example("sim2-mixed").set({"grid.n": 200})
    with pytest.raises(ValueError, match="^model: "):
        dvstab.Case.from_dict({})
    with pytest.raises(ValueError, match="^<text>:2: grid.n: "):
        dvstab.Case.from_toml('model.preset = "coplanar"\ngrid.n = -1')


def state(simulation):
    return simulation.field.tobytes(), simulation.diagnostics(), simulation.signals()


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(("steps", "override"), [(0, None), (6, None), (6, 0.3), (8, 0.3)])
def test_a_copy_of_a_simulation_goes_on_exactly(copier, order, steps, override):
    # It has a state, a held control, a delayed signal and a delayed feedback term.
    case = dvstab.Case.load(ROOT / "tests/data/format-3/case.toml")
    original = dvstab.Simulation(case.set({"scheme.order": order, "time.collision": None}))
    original.field = 2 * original.field
    original.advance(steps)
    original.set_control("u", override)
    twin = copier(original)

    def course(simulation):
        states = [state(simulation)]
        for _ in range(3):
            simulation.advance(3)
            simulation.set_control("u", None)
            states.append(state(simulation))
        return states

    assert course(original) == course(twin)
    assert twin.diagnostics().step == steps + 9


def test_a_copy_keeps_subnormal_numbers_and_a_failed_signal():
    case = dvstab.Case.example("pi-1d").set({"grid.n": 10})
    faint = dvstab.Simulation(case)
    faint.field = 1e-307 * faint.field
    faint.advance(5)
    twin = copy.copy(faint)
    for simulation in (faint, twin):
        simulation.advance(20)
    assert state(faint) == state(twin)
    with recorded():
        broken = dvstab.Simulation(case.set({"control.1.value": "log(0.2 - t)"}))
    with pytest.raises(FloatingPointError) as first:
        broken.advance(20)
    with pytest.raises(FloatingPointError) as second:
        copy.copy(broken).advance(1)
    assert first.value.args == second.value.args


def test_a_reader_waits_for_the_thread_that_steps():
    simulation = dvstab.Simulation(dvstab.Case.example("sim2-cross"))
    stepping, last = threading.Event(), []

    def report(text, done, total):
        if stepping.is_set():
            last.append(simulation.diagnostics().step)
            raise StopIteration
        stepping.set()
        time.sleep(0.1)

    def step():
        with pytest.raises(StopIteration):
            simulation.advance(10**12, progress=report)

    thread = threading.Thread(target=step)
    thread.start()
    assert stepping.wait(60)
    assert [simulation.diagnostics().step] == last
    thread.join()


def test_a_run_and_a_warning_come_back_from_a_worker():
    with recorded() as caught:
        run = dvstab.run(dvstab.Case.example("rod-1d").set({"grid.n": 8, "time.end": 1}))
    twin, warning = pickle.loads(pickle.dumps((run, caught[0].message)))
    np.testing.assert_equal(twin.history, run.history)
    assert twin.snapshot().identical(run.snapshot())
    assert (warning.kind, str(warning)) == ("unsettled-slope", str(caught[0].message))
