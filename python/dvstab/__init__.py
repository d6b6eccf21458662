"""Discrete-velocity kinetic models under boundary feedback control, in one process.

Bad input raises `ValueError`, a signal that is no longer finite `FloatingPointError`, and a failure
of the system `OSError`. A result that may mislead comes with a `dvstab.Warning`.
"""

from dvstab import _core
from dvstab._case import Case
from dvstab._commands import certify, converge, design, rate, response, run, steady, sweep, tune
from dvstab._folder import read
from dvstab._messages import Warning as Warning
from dvstab._run import Run
from dvstab._simulation import Diagnostics, Simulation, step_operator

# `Warning` is left out, since `from dvstab import *` would hide Python's own.
__all__ = [
    "Case",
    "Diagnostics",
    "Run",
    "Simulation",
    "certify",
    "converge",
    "design",
    "rate",
    "read",
    "response",
    "run",
    "steady",
    "step_operator",
    "sweep",
    "tune",
]
__version__ = _core.__version__
