"""What a PI law costs, with a sensor on a face and with one over the volume."""

from benchmark.group import Group, Samples, Target, speeds
from benchmark.jobs import Job, dvstab

LAW = (
    'state=[{name="total", derivative="level"}]',
    'inflow=[{to={face="x-", component=1}, value="-0.5*level - total"}]',
)


def jobs(steps: int) -> dict[str, Job]:
    return {
        "plain": dvstab(steps, ranks="2"),
        "face": dvstab(steps, 'sensor=[{name="level", face="x+", component=1}]', *LAW, ranks="2"),
        "volume": dvstab(steps, 'sensor=[{name="level", component=1}]', *LAW, ranks="2"),
    }


def targets(samples: Samples) -> list[Target]:
    speed = speeds(samples)
    return [
        Target(f"with a {place} sensor over without, 2 ranks", speed[place] / speed["plain"], least)
        for place, least in (("face", 0.8), ("volume", 0.35))
    ]


GROUP = Group("a PI law on a face and on the volume", jobs, targets)
