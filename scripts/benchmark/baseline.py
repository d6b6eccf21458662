"""The present build beside an earlier one, which DVSTAB_BASELINE names."""

import sys

from benchmark.group import Group, Samples, Target, speeds
from benchmark.jobs import BASELINE, PROGRAM, Job, dvstab

THIRD = ("scheme.order=3", "time.collision=exponential")
# For each row: its case, its settings, and the least speed over that of release 0.1.0.
ROWS = {
    f"Broadwell gas, order 3, n = {n}": ("bench-broadwell-3d", (*THIRD, f"grid.n={n}"), 0.9)
    for n in (64, 128)
}


def jobs(steps: int) -> dict[str, Job]:
    if BASELINE is None:
        sys.exit("DVSTAB_BASELINE must name an earlier build of dvstab")
    return {
        f"{row}, {build}": dvstab(steps, *settings, case=case, program=program)
        for row, (case, settings, _) in ROWS.items()
        for build, program in (("present", PROGRAM), ("earlier", BASELINE))
    }


def targets(samples: Samples) -> list[Target]:
    speed = speeds(samples)
    return [
        Target(row, speed[f"{row}, present"] / speed[f"{row}, earlier"], at_least=least)
        for row, (_, _, least) in ROWS.items()
    ]


GROUP = Group("one core, beside the build that DVSTAB_BASELINE names", jobs, targets)
