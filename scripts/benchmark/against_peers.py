"""Order 1 beside Devito and pystencils."""

from benchmark.group import Group, Samples, Target, check_norms, speeds
from benchmark.jobs import Job, dvstab, peer

PEERS = ("devito", "pystencils")


def jobs(steps: int) -> dict[str, Job]:
    named: dict[str, Job] = {}
    for cores in (1, 2):
        named[f"dvstab, {cores}"] = dvstab(steps, ranks=str(cores))
        named |= {f"{name}, {cores}": peer(name, steps, threads=cores) for name in PEERS}
    return named


def targets(samples: Samples) -> list[Target]:
    check_norms(samples, samples)
    speed = speeds(samples)

    def lead(cores: int) -> float:
        return speed[f"dvstab, {cores}"] / max(speed[f"{name}, {cores}"] for name in PEERS)

    return [
        Target("over the faster peer, 1 core", lead(1), at_least=2.5),
        Target("over the faster peer, 2 cores", lead(2), at_least=3),
    ]


GROUP = Group("order 1 beside Devito and pystencils", jobs, targets)
