"""A job is one timed run of dvstab or of a peer."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("DVSTAB") or "dvstab"
DEFAULT_CASE = "bench-broadwell-3d"
# Holds dvstab and the peers to AVX2.
AVX2 = {"DVSTAB_SIMD": "avx2", "DEVITO_ARCH": "custom", "CC": "gcc", "CFLAGS": "-mno-avx512f"}


@dataclass
class Sample:
    mlups: float
    l2_norm: float
    stepping_seconds: float
    setup_seconds: float = 0.0
    peak_bytes: float = 0.0
    output_seconds: float = 0.0


Job = Callable[[], Sample]


def case_file(case: str) -> str:
    return str(ROOT / "configs" / f"{case}.toml")


def overrides(settings: Sequence[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def run_dvstab(
    folder: Path, case: str, settings: Sequence[str], ranks: str, program: str = PROGRAM
) -> Sample:
    """`ranks` is "1", "2" or a grid of two ranks."""
    command = [program, "run", case_file(case), "--quiet"]
    if ranks != "1":
        command = ["mpirun", "-n", "2", *command, *(["--ranks", ranks] * ("x" in ranks))]
    command += overrides(["output.history_every=1e9", *settings])
    process = subprocess.Popen([*command, "--out", folder], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{' '.join(command)} failed")
    summary = json.loads((folder / "summary.json").read_text())
    stepping, setup, output = (summary["seconds"][key] for key in ("stepping", "setup", "output"))
    peak = 1024.0 * usage.ru_maxrss
    return Sample(summary["mlups"], summary["l2_norm"], stepping, setup, peak, output)


def with_steps(steps: int | None, settings: Sequence[str]) -> list[str]:
    """`None` runs to the case's own end."""
    return list(settings) if steps is None else [f"time.steps={steps}", *settings]


def dvstab(
    steps: int | None,
    *settings: str,
    ranks: str = "1",
    case: str = DEFAULT_CASE,
    program: str = PROGRAM,
) -> Job:
    def job() -> Sample:
        with tempfile.TemporaryDirectory() as folder:
            return run_dvstab(Path(folder), case, with_steps(steps, settings), ranks, program)

    return job


def start_peer(
    name: str, settings: Sequence[str], threads: int, case: str
) -> subprocess.Popen[str]:
    """It ends when its input does."""
    command = [sys.executable, str(ROOT / "scripts" / "peers.py"), name, "--repeat"]
    command += ["--case", case_file(case), *overrides(settings)]
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads), "OMP_PROC_BIND": "true"}
    pipe = subprocess.PIPE
    return subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)


def run_peer(process: subprocess.Popen[str]) -> Sample:
    assert process.stdin and process.stdout
    print(file=process.stdin, flush=True)
    for line in process.stdout:
        if line.startswith("{"):
            result = json.loads(line)
            return Sample(result["mlups"], result["l2_norm"], result["seconds"])
    sys.exit(f"{process.args!r} failed")


def peer(
    name: str,
    steps: int | None,
    *settings: str,
    threads: int = 1,
    case: str = DEFAULT_CASE,
) -> Job:
    def job() -> Sample:
        with start_peer(name, with_steps(steps, settings), threads, case) as process:
            return run_peer(process)

    return job


def resident_peer(name: str, steps: int, *settings: str, case: str) -> Job:
    """It is built once, on one core, and keeps its memory until the benchmark ends."""
    process = functools.cache(lambda: start_peer(name, with_steps(steps, settings), 1, case))
    return lambda: run_peer(process())


def with_environment(variables: dict[str, str], single: Job) -> Job:
    def job() -> Sample:
        with mock.patch.dict(os.environ, variables):
            return single()

    return job


def side_by_side(single: Job) -> Job:
    """Two copies at once that exchange nothing, at the pace of the slower, as ranks must go."""

    def job() -> Sample:
        with ThreadPoolExecutor(2) as pool:
            slower = min(pool.map(lambda _: single(), range(2)), key=lambda sample: sample.mlups)
        return Sample(2 * slower.mlups, slower.l2_norm, slower.stepping_seconds)

    return job


def median_of_five(single: Job) -> Job:
    """For a run so short that one interruption would spoil its round."""
    return lambda: sorted((single() for _ in range(5)), key=lambda sample: sample.mlups)[2]
