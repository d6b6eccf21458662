"""`response`, `design` and `with_compensator`, and the way to python-control and back."""

import pickle

import control
import numpy as np
import pytest

import dvstab

PLANT = dvstab.Case.example("unstable-1d")


def test_a_design_from_python_control_holds_the_whole_plant():
    found = dvstab.response(PLANT, "u", "level", band=(0, 12), states=20)
    model = control.ss(*(found["model"][name] for name in "ABCD"))
    measured = found["gain"][0, 0] * np.exp(1j * found["phase"][0, 0])
    misfit = np.abs(model(1j * found["frequencies"]) - measured).max()
    assert misfit == pytest.approx(found["model"]["error"], rel=1e-6)

    # The filter keeps the controller away from the fast waves that the model lacks.
    lag = control.ss(control.tf(30, [1, 11, 30]))
    plant = model * lag
    shifted, small = plant.A + 0.3 * np.eye(plant.nstates), 1e-9 * np.eye(plant.nstates)
    gain = control.lqr(shifted, plant.B, small, 1)[0]
    observer = control.lqr(shifted.T, plant.C.T, small, 1)[0].T
    regulator = control.ss(plant.A - plant.B @ gain - observer @ plant.C, observer, -gain, 0)
    closed = PLANT.with_compensator(lag * regulator, reads="level", drives="u")

    rate = dvstab.rate(closed)
    assert dvstab.rate(PLANT)["verdict"] == "grows"
    assert rate["verdict"] == "decays"
    assert rate["decay_rate"] > 0.2


def test_design_gives_the_closed_loop_as_a_case():
    coarse = PLANT.set({"grid.n": 20, "model.matrix": [[0, 1.3], [1.3, 0]]})
    found = dvstab.design(coarse, "u", ["level"], states=8)
    again = coarse.set({"time.end": found["case"].steps * found["case"].dt})
    again = again.with_compensator(found["compensator"], reads="level", drives="u", name="k")
    assert found["compensator"]["A"].shape == (found["states"],) * 2
    for case in (pickle.loads(pickle.dumps(found["case"])), again):
        assert dvstab.rate(case)["decay_rate"] == pytest.approx(found["decay_rate"], rel=1e-6)
    history = dvstab.run(found["case"]).history["l2_norm"]
    assert history[-1] < 1e-5 * history[0]


def test_a_failed_design_warns_and_gives_no_case():
    blind = PLANT.set({"sensor.1.weight": 0})
    with pytest.warns(dvstab.Warning, match="cannot see") as caught:
        assert dvstab.design(blind, "u", "level")["case"] is None
    assert "not-designed" in [warning.message.kind for warning in caught]


def test_compensators_add_up_and_bad_ones_are_named():
    ports = {"reads": "level", "drives": "u"}
    lag, static = control.ss(-1, 1, -0.1, 0), control.ss([], [], [], -0.2)
    case = PLANT.with_compensator(lag, **ports).with_compensator(lag, **ports)
    signals = dvstab.run(case.with_compensator(static, **ports).set({"time.end": 1})).signals
    states = signals["compensator1"] + signals["compensator_1"]
    assert signals["u"] == pytest.approx(-0.1 * states - 0.2 * signals["level"], abs=1e-14)
    with pytest.raises(ValueError, match="discrete time"):
        PLANT.with_compensator(lag.sample(0.1), **ports)
    with pytest.raises(TypeError, match="control.ss"):
        PLANT.with_compensator(control.tf(1, [1, 1]), **ports)
    with pytest.raises(ValueError, match="too fast for dt"):
        PLANT.with_compensator(control.ss(-1e4, 1, 1, 0), **ports)
    with pytest.raises(ValueError, match=r"^input: `v` is no"):
        dvstab.response(PLANT, "v", "level")
