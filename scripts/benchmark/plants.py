"""What a medium, an obstacle and walls cost at order 1."""

from benchmark.group import Group, Samples, Target, speeds
from benchmark.jobs import Job, dvstab

FEATURES = {
    "a smooth strength": "medium.strength=1 + 0.5*sin(3*x + 2*y + z)",
    "an obstacle": "medium.inside=(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 - 0.2^2",
    "six specular walls": 'wall=[{face=["x-","x+","y-","y+","z-","z+"], kind="specular"}]',
}


def jobs(steps: int) -> dict[str, Job]:
    return {"plain": dvstab(steps)} | {name: dvstab(steps, key) for name, key in FEATURES.items()}


def targets(samples: Samples) -> list[Target]:
    speed = speeds(samples)
    return [
        Target(f"with {name} over without", speed[name] / speed["plain"], at_least=0.6)
        for name in FEATURES
    ]


GROUP = Group("a medium, an obstacle and walls, at order 1", jobs, targets)
