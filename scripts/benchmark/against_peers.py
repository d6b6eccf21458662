"""The Broadwell gas at order 1 beside Devito and pystencils, with each instruction set."""

from pathlib import Path

from benchmark.group import Group, Samples, Target, check_norms, speeds
from benchmark.jobs import AVX2, Job, dvstab, peer, with_environment

PEERS = ("devito", "pystencils")
HAS_AVX512 = "avx512f" in Path("/proc/cpuinfo").read_text()
# The environment and the target of each.
SETS = {"AVX-512": ({}, 4), "AVX2": (AVX2, 3)} if HAS_AVX512 else {"native": ({}, 3)}


def jobs(steps: int) -> dict[str, Job]:
    named: dict[str, Job] = {}
    for instructions, (variables, _) in SETS.items():
        for cores in (1, 2):
            programs = {name: peer(name, steps, threads=cores) for name in PEERS}
            programs["dvstab"] = dvstab(steps, ranks=str(cores))
            for name, job in programs.items():
                named[f"{name}, {instructions}, {cores}"] = with_environment(variables, job)
    return named


def targets(samples: Samples) -> list[Target]:
    check_norms(samples, samples)
    speed = speeds(samples)

    def lead(setting: str) -> float:
        return speed[f"dvstab, {setting}"] / max(speed[f"{name}, {setting}"] for name in PEERS)

    return [
        Target(f"over the faster peer, {name}, {cores} core(s)", lead(f"{name}, {cores}"), least)
        for name, (_, least) in SETS.items()
        for cores in (1, 2)
    ]


GROUP = Group("order 1 beside Devito and pystencils", jobs, targets)
