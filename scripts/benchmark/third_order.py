"""Order 3 beside Devito, on two ranks, and its memory."""

from benchmark.group import Group, Samples, Target, check_norms, medians, speeds
from benchmark.jobs import Job, dvstab, peer

SCHEME = ("scheme.order=3", "time.collision=exponential")
MEMORY_N = 256


def jobs(steps: int) -> dict[str, Job]:
    settings = (*SCHEME, "grid.n=128")
    named: dict[str, Job] = {}
    for cores in (1, 2):
        named[f"dvstab, {cores}"] = dvstab(steps, *settings, ranks=str(cores))
        named[f"devito, {cores}"] = peer("devito", steps, *settings, threads=cores)
    named["memory"] = dvstab(20, *SCHEME, f"grid.n={MEMORY_N}", "output.snapshots=final")
    return named


def targets(samples: Samples) -> list[Target]:
    check_norms(samples, (name for name in samples if name != "memory"))
    speed = speeds(samples)
    one, two = speed["dvstab, 1"], speed["dvstab, 2"]
    peak = medians(samples, lambda sample: sample.peak_bytes)["memory"]
    return [
        Target("order 3 over Devito, 1 core", one / speed["devito, 1"], at_least=2),
        Target("order 3 over Devito, 2 cores", two / speed["devito, 2"], at_least=2),
        Target("order 3, 2 ranks over 1", two / one, at_least=1.7),
        Target(
            f"order 3, peak memory at n = {MEMORY_N} with a snapshot, over the field",
            peak / (48 * (MEMORY_N - 1) ** 3),
            at_most=3.3,
        ),
    ]


GROUP = Group("order 3 at n = 128 beside Devito and on two ranks, and its memory", jobs, targets)
