"""The examples in `python/examples`."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from harness import ROOT

import dvstab


def test_the_event_triggered_example_moves_seldom_and_still_damps():
    found = runpy.run_path(str(ROOT / "python/examples/event_triggered.py"))
    assert found["fall"] < 1e-4 and found["events"] < found["case"].steps / 10


def test_the_eigenvalues_of_scipy_agree_with_the_rate():
    found = runpy.run_path(str(ROOT / "python/examples/eigenvalues.py"))
    assert found["rates"][0] == pytest.approx(dvstab.rate(found["case"])["decay_rate"], rel=1e-7)


def test_sweeps_in_worker_processes_find_the_equations_margin_and_draw_it(tmp_path):
    command = [sys.executable, ROOT / "python/examples/stability_map.py", tmp_path / "map.svg"]
    printed = subprocess.check_output(command, text=True, timeout=300)
    kp, ki = np.array(re.findall(r"kp = (\S+): .* ki = (\S+)", printed), float).T
    # s + (ki + kp s) exp(-s) = 0 has the root s = iω where cos ω = -kp and ki = ω sin ω.
    frequency = np.arccos(-kp)
    np.testing.assert_allclose(ki, frequency * np.sin(frequency), rtol=0.01)
    assert len(ki) == 3 and "kp = 0.4" in (tmp_path / "map.svg").read_text()
