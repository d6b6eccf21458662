"""What the tests share."""

import os
import subprocess
import warnings
from contextlib import contextmanager
from pathlib import Path

import dvstab

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("DVSTAB", str(ROOT / "target/debug/dvstab"))


def program(folder, *arguments, status=0):
    command = [PROGRAM, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == status, done.stderr
    return done


@contextmanager
def recorded():
    """A list that ends with dvstab's warnings, each time that it was given."""
    own = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield own
    own.extend(entry for entry in caught if entry.category is dvstab.Warning)


def kinds(caught):
    return [entry.message.kind for entry in caught]
