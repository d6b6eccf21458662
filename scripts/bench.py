"""Time dvstab beside Devito and pystencils in interleaved rounds, and print ratios of medians."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PEERS = ("devito", "pystencils")

# The Broadwell model of the benchmark, with its components and collisions in another order.
TYPED_OUT = """model={
    velocities = [[0,0,-1], [1,0,0], [0,-1,0], [0,0,1], [0,1,0], [-1,0,0]],
    steady_state = [0.24, 0.4, 0.6, 0.5, 0.2, 0.3],
    collisions = [
        { before = [4,1], after = [3,5] }, { before = [5,3], after = [6,2] },
        { before = [2,6], after = [1,4] },
    ],
}"""
SMOOTH = [
    "exp(-30*((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))",
    "exp(-((x - 0.3)^2 + 2*(y - 0.6)^2 + (z - 0.4)^2)/0.05)",
    "(x - y)*exp(-9*(x^2 + y^2 + z^2))",
    "sin(pi*x)*sin(2*pi*y)*sin(3*pi*z)",
    "(cos(pi*x)*sin(pi*y)*cos(2*pi*z))^2",
    "sin(2*pi*(x + y))*z*(1 - z)",
]


@dataclass
class Sample:
    mlups: float
    l2_norm: float
    setup_seconds: float = 0.0
    peak_bytes: float = 0.0


Job = Callable[[], Sample]


def dvstab(steps: int, *settings: str, ranks: str = "1", case: str = "bench-broadwell-3d") -> Job:
    """`ranks` is a count or a rank grid."""

    def job() -> Sample:
        command = ["dvstab", "run", str(ROOT / "configs" / f"{case}.toml"), "--quiet"]
        if ranks != "1":
            command = ["mpirun", "-n", "2", *command, *(["--ranks", ranks] * ("x" in ranks))]
        for setting in (f"time.steps={steps}", "output.history_every=1e9", *settings):
            command += ["--set", setting]
        with tempfile.TemporaryDirectory() as folder:
            process = subprocess.Popen([*command, "--out", folder], stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            if status != 0:
                sys.exit(f"{' '.join(command)} failed")
            summary = json.loads(Path(folder, "summary.json").read_text())
        setup = summary["seconds"]["setup"]
        return Sample(summary["mlups"], summary["l2_norm"], setup, 1024.0 * usage.ru_maxrss)

    return job


def peer(name: str, threads: int, n: int, steps: int) -> Job:
    def job() -> Sample:
        command = [sys.executable, str(ROOT / "scripts" / "peers.py"), name]
        command += ["--n", str(n), "--steps", str(steps)]
        environment = {**os.environ, "OMP_NUM_THREADS": str(threads), "OMP_PROC_BIND": "true"}
        output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
        result = json.loads(output.splitlines()[-1])
        return Sample(result["mlups"], result["l2_norm"])

    return job


def side_by_side(single: Job) -> Job:
    """Two copies at once that exchange nothing, at the pace of the slower, as ranks must go."""

    def job() -> Sample:
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(lambda _: single(), range(2))
        return Sample(2 * min(first.mlups, second.mlups), first.l2_norm)

    return job


def values(entries: list[str] | list[float]) -> str:
    return f"initial.value={json.dumps(entries)}"


def peer_jobs(steps: int) -> dict[str, Job]:
    jobs: dict[str, Job] = {}
    for cores in (1, 2):
        jobs[f"dvstab, {cores}"] = dvstab(steps, ranks=str(cores))
        jobs |= {f"{name}, {cores}": peer(name, cores, 256, steps) for name in PEERS}
    return jobs


def own_jobs(steps: int) -> dict[str, Job]:
    plane = ("grid.n=4096", "time.cfl=0.9", "time.collision=implicit", "output.snapshots=none")
    cabannes = ('model={preset="cabannes-14"}', values([1.0] * 14), "grid.n=160")
    corners = ('model={preset="broadwell-8"}', values([1.0] * 8), "grid.n=160")
    nonlinear = ("model.nonlinear=true", "time.collision=explicit")
    return {
        "two halves, no exchange": side_by_side(dvstab(steps, "grid.n=[256,256,128]")),
        "feedback, 2": dvstab(steps, ranks="2", case="bench-feedback-3d"),
        "split x": dvstab(steps, ranks="2x1x1"),
        "split y": dvstab(steps, ranks="1x2x1"),
        "split z": dvstab(steps, ranks="1x1x2"),
        "history": dvstab(steps, "output.history_every=1"),
        "n = 32": dvstab(steps, "grid.n=32"),
        "n = 257": dvstab(steps, "grid.n=257"),
        "coplanar": dvstab(steps, *plane, case="sim2-zero"),
        "cabannes-14": dvstab(steps, *cabannes),
        "typed out": dvstab(steps, TYPED_OUT),
        "subnormal": dvstab(steps, values([1e-310] * 6)),
        "nonlinear": dvstab(steps, *nonlinear),
        "broadwell-8": dvstab(steps, *corners),
        "broadwell-8, nonlinear": dvstab(steps, *corners, *nonlinear),
        "set-up": dvstab(1, values(SMOOTH)),
        "memory": dvstab(40, "grid.n=384", "output.snapshots=final"),
        "n = 512": dvstab(steps, "grid.n=512"),
    }


def measure(jobs: dict[str, Job], rounds: int) -> dict[str, list[Sample]]:
    samples: dict[str, list[Sample]] = {name: [] for name in jobs}
    for number in range(rounds):
        # Every other round runs backward, so that a drift in speed favours no job.
        for name in list(jobs)[:: -1 if number % 2 else 1]:
            samples[name].append(jobs[name]())
            print(f"round {number + 1}: {name}: {samples[name][-1].mlups:.0f}", file=sys.stderr)
    return samples


def check_norms(samples: dict[str, list[Sample]]) -> None:
    same_problem = ("dvstab", *PEERS, "split", "history", "typed out")
    names = [name for name in samples if name.startswith(same_problem)]
    norms = [sample.l2_norm for name in names for sample in samples[name]]
    spread = (max(norms) - min(norms)) / max(norms)
    if not all(abs(norm - norms[0]) <= 1e-10 * norms[0] for norm in norms):
        sys.exit(f"the norms disagree: { {name: samples[name][0].l2_norm for name in names} }")
    print(f"The norms of dvstab, Devito and pystencils agree: {norms[0]:.12g}, to {spread:.1e}.\n")


def ratios(samples: dict[str, list[Sample]]) -> list[tuple[str, float, str, float]]:
    """What is compared, the ratio, and the relation and the bound of its target."""
    speed = {name: statistics.median(s.mlups for s in runs) for name, runs in samples.items()}
    one, two = speed["dvstab, 1"], speed["dvstab, 2"]
    best_peer = [max(speed[f"{name}, {cores}"] for name in PEERS) for cores in (1, 2)]
    rows = [
        ("over the faster peer, 1 core", one / best_peer[0], "≥", 2.5),
        ("over the faster peer, 2 cores", two / best_peer[1], "≥", 3),
    ]
    if "history" not in samples:
        return rows
    setup = statistics.median(sample.setup_seconds for sample in samples["set-up"])
    peak = statistics.median(sample.peak_bytes for sample in samples["memory"])
    halves = speed["two halves, no exchange"]
    corners = speed["broadwell-8, nonlinear"] / speed["broadwell-8"]
    return [
        *rows,
        ("with feedback over without, 2 ranks", speed["feedback, 2"] / two, "≥", 0.85),
        ("`history_every = 1` over no history", speed["history"] / one, "≥", 0.75),
        *((f"2 ranks over 1, split along {a}", speed[f"split {a}"] / one, "≥", 1.7) for a in "xyz"),
        ("for comparison, two halves that exchange nothing", halves / one, "≥", 1.7),
        *((f"n = {n} over n = 256", speed[f"n = {n}"] / one, "≥", 0.8) for n in (32, 257, 512)),
        ("coplanar at n = 4096, in values", 4 * speed["coplanar"] / (6 * one), "≥", 0.8),
        ("`cabannes-14` at n = 160, in values", 14 * speed["cabannes-14"] / (6 * one), "≥", 0.4),
        ("typed out in another order, over the preset", speed["typed out"] / one, "≥", 0.8),
        ("peak memory at n = 384 with a snapshot, over the field", peak / (48 * 383**3), "≤", 1.25),
        ("set-up from six expressions, in steps", setup * one * 1e6 / 255**3, "≤", 200),
        ("a subnormal field over a normal one", speed["subnormal"] / one, "≥", 0.8),
        ("explicit nonlinear over linear", speed["nonlinear"] / one, "≥", 0.6),
        ("the same for `broadwell-8`", corners, "≥", 0.6),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="each takes a few minutes")
    parser.add_argument("--steps", type=int, default=160)
    parser.add_argument("--peers-only", action="store_true", help="leave out the other targets")
    arguments = parser.parse_args()
    jobs = peer_jobs(arguments.steps)
    if not arguments.peers_only:
        jobs |= own_jobs(arguments.steps)
    samples = measure(jobs, arguments.rounds)
    check_norms(samples)
    print("| job | million node updates a second: median | range |\n| --- | --- | --- |")
    for name, runs in samples.items():
        speeds = [sample.mlups for sample in runs]
        low, median, high = min(speeds), statistics.median(speeds), max(speeds)
        print(f"| {name} | {median:.0f} | {low:.0f} to {high:.0f} |")
    print("\n| what | ratio of medians | target | |\n| --- | --- | --- | --- |")
    for what, ratio, relation, bound in ratios(samples):
        met = ratio >= bound if relation == "≥" else ratio <= bound
        print(f"| {what} | {ratio:.2f} | {relation} {bound} | {'met' if met else 'missed'} |")


if __name__ == "__main__":
    main()
