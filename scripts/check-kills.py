"""Kills and restarts one run many times, and checks that nothing is lost. See check-kills."""

import argparse
import contextlib
import fcntl
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

# The time step is so short that the field is still far from zero at the end.
CASE = """
model = { preset = "coplanar", steady_state = [0.4, 0.3, 0.2, 0.6] }
grid.n = 48
time.dt = 1e-6
initial.value = ["sin(9*x) + y", "x*y", "cos(7*y)", "1 - x"]
output = { snapshots = 200, keep = 1, history_every = 70 }
[[feedback]]
to = { face = "y-", component = 3 }
from = { face = "x-", component = 2 }
gain = 0.9
"""
ENVIRONMENT = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}
LOCK = ".dvstab.lock"
MOST_RANKS = 4
ENDLESS = 10**12
PATIENCE_SECONDS = 120
LAUNCHER_SECONDS = 10


class Failure(Exception):
    pass


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def wait_until(condition: Callable[[], bool], seconds: float = PATIENCE_SECONDS) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


class Job:
    """A launcher and its ranks. They have a process session of their own, which tells their ids."""

    def __init__(self, program: Path, folder: Path, ranks: int, steps: int) -> None:
        self.program = program
        self.log = folder.with_suffix(".log")
        # A killed Open MPI leaves its files behind.
        self.temporary = tempfile.mkdtemp()
        places = {"TMPDIR": self.temporary, "OMPI_MCA_btl_vader_backing_directory": self.temporary}
        command = [os.environ.get("MPIRUN", "mpirun"), "-n", str(ranks), str(program), "run"]
        command += ["kills.toml", "--set", f"time.steps={steps}", "--out", folder.name, "--restart"]
        with self.log.open("w") as log:
            self.launcher = subprocess.Popen(
                command,
                cwd=folder.parent,
                env=os.environ | ENVIRONMENT | places,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def processes(self) -> dict[int, Path]:
        """The living ones, with their programs."""
        found = {}
        for process in (int(name) for name in os.listdir("/proc") if name.isdigit()):
            with contextlib.suppress(OSError):
                if os.getsid(process) == self.launcher.pid:
                    found[process] = Path(f"/proc/{process}/exe").readlink()
        return found

    def ranks(self) -> list[int]:
        return [process for process, path in self.processes().items() if path == self.program]

    def has_open(self, path: Path) -> bool:
        links = (link for rank in self.ranks() for link in Path(f"/proc/{rank}/fd").iterdir())
        with contextlib.suppress(OSError):
            return any(link.readlink() == path for link in links)
        return False

    def has_ended(self) -> bool:
        return self.launcher.poll() is not None

    def until(self, condition: Callable[[], bool]) -> None:
        require(wait_until(lambda: self.has_ended() or condition()), "the job hangs")
        require(not self.has_ended(), "the job ended by itself")

    def close(self) -> None:
        """Kills all that is left of the job."""
        while processes := self.processes():
            for process in processes:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)
            time.sleep(0.005)
        self.launcher.wait()
        shutil.rmtree(self.temporary, ignore_errors=True)


def newest(folder: Path) -> int:
    """The step of the newest snapshot, or -1."""
    return max((int(path.stem.split("_")[1]) for path in folder.glob("snapshot_*.h5")), default=-1)


def unfinished(folder: Path) -> bool:
    return any(folder.glob("*.h5.partial"))


def is_free(folder: Path) -> bool:
    """Whether no process holds the folder's lock, which outlasts a killed rank for an instant."""
    with contextlib.suppress(FileNotFoundError), (folder / LOCK).open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def history(folder: Path) -> list[list[float]]:
    lines = (folder / "history.csv").read_text().splitlines()[1:]
    return [[float(cell) for cell in line.split(",")] for line in lines]


def check_start(job: Job, folder: Path, before: int) -> None:
    """The job went on from the snapshot of step `before`, if it got so far, and did no harm."""
    log = job.log.read_text()
    require(newest(folder) >= before, f"the newest snapshot went back from step {before}")
    require("damaged" not in log and not any(folder.glob("*.damaged")), "a snapshot is damaged")
    if before >= 0 and (newest(folder) > before or "afresh" in log):
        # A launcher that is killed may not have passed the line on.
        named = f"continuing from {folder.name}/snapshot_{before:08}.h5" in log
        silent = "continuing" not in log and "afresh" not in log
        require(named or silent, f"the job did not go on from step {before}")


def kill_once(
    program: Path, folder: Path, ranks: int, chance: random.Random, start_seconds: float
) -> list[str]:
    """Starts a job and kills it. Returns what to count the kill as."""
    moment = chance.choice(["the launch", "the restart's reading", "any step", "a snapshot"])
    victim = chance.choice(["one rank", "the whole job"])
    kinds = [f"of {victim}", f"aimed at {moment}", f"on {ranks} of {MOST_RANKS} ranks"]
    before = newest(folder)
    with contextlib.closing(Job(program, folder, ranks, ENDLESS)) as job:
        if moment == "the launch":
            time.sleep(chance.uniform(0, start_seconds))
        elif moment == "the restart's reading":
            job.until(lambda: job.has_open(folder / LOCK))
            time.sleep(chance.uniform(0, 0.02))
        else:
            job.until(lambda: newest(folder) > before)
            time.sleep(chance.uniform(0, 0.1))
        job.until(lambda: victim != "one rank" or bool(job.ranks()))
        candidates = job.ranks()
        if moment == "a snapshot":
            job.until(lambda: unfinished(folder))
        if victim == "one rank":
            require(bool(candidates), "the ranks ended by themselves")
            os.kill(chance.choice(candidates), signal.SIGKILL)
            if not wait_until(job.has_ended, LAUNCHER_SECONDS):
                kinds.append("left the launcher hanging")
    require(job.launcher.returncode != 0, "a killed job reported success")
    require(wait_until(lambda: is_free(folder)), "the folder stays locked")
    check_start(job, folder, before)
    if newest(folder) > before and unfinished(folder):
        kinds.append("left a snapshot unfinished")
    return kinds


def kill_often(program: Path, folder: Path, kills: int, chance: random.Random) -> Counter[str]:
    started = time.monotonic()
    finish(program, folder.with_name("timing"), 2, 1)
    start_seconds = time.monotonic() - started
    tally: Counter[str] = Counter()
    ranks = 0
    for number in range(1, kills + 1):
        ranks = chance.choice([count for count in range(1, MOST_RANKS + 1) if count != ranks])
        tally.update(kill_once(program, folder, ranks, chance, start_seconds))
        if number % 10 == 0:
            print(f"{number} kills, step {newest(folder)}", flush=True)
    return tally


def finish(program: Path, folder: Path, ranks: int, steps: int) -> None:
    before = newest(folder)
    with contextlib.closing(Job(program, folder, ranks, steps)) as job:
        require(wait_until(job.has_ended, 10 * PATIENCE_SECONDS), "the job hangs")
    require(job.launcher.returncode == 0, f"the last job in {folder.name} failed")
    check_start(job, folder, before)


def compare(parts: Path, whole: Path, steps: int) -> None:
    name = f"snapshot_{steps:08}.h5"
    require((parts / name).read_bytes() == (whole / name).read_bytes(), "the snapshots differ")
    require(sorted(os.listdir(parts)) == sorted(os.listdir(whole)), "the folders' files differ")
    ours, theirs = history(parts), history(whole)
    require([row[:2] for row in ours] == [row[:2] for row in theirs], "the rows' steps differ")
    require(theirs[-1][2] > 1e-100, "the field has vanished, so its bits show nothing")
    # The order of a sum over the grid depends on the ranks.
    for row, other in zip(ours, theirs):
        close = all(math.isclose(a, b, rel_tol=1e-12) for a, b in zip(row, other))
        require(close, f"the histories differ: {row} and {other}")
    print(f"At step {steps}, the snapshot's bytes and all {len(ours)} rows are those of one run.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="check-kills", description=__doc__)
    parser.add_argument("program", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("parent", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("kills", type=int, nargs="?", default=1000)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    arguments = parser.parse_args()
    # So that the running job is closed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    program = arguments.program.resolve()
    scratch = Path(tempfile.mkdtemp(prefix="kills-", dir=arguments.parent)).resolve()
    (scratch / "kills.toml").write_text(CASE)
    parts, whole = scratch / "parts", scratch / "whole"
    print(f"seed {arguments.seed}", flush=True)
    try:
        tally = kill_often(program, parts, arguments.kills, random.Random(arguments.seed))
        steps = newest(parts) + 333
        finish(program, parts, 2, steps)
        finish(program, whole, 1, steps)
        compare(parts, whole, steps)
    except Failure as failure:
        sys.exit(f"error: {failure}. The folders and the last log are in {scratch}")
    print(f"Nothing was lost in {arguments.kills} kills:")
    for name, count in sorted(tally.items()):
        print(f"{count:6} {name}")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
