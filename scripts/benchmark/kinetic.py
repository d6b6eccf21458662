"""A rarefied gas of many velocities between diffuse walls: its speed, its plan and its memory."""

import subprocess
import time

from benchmark.group import Group, Samples, Target, medians, speeds
from benchmark.jobs import DEFAULT_CASE, PROGRAM, Job, Sample, case_file, dvstab, overrides

ORDERS = (1, 3)
ORDINATES, GAS, LARGEST = 24, 8**3, 16**3
# With the most velocities, a field of this many nodes takes 1 GiB.
NODES = 32**3
# The most memory that any model may take at each order.
FIELDS = {1: 1.25, 3: 3.3}


def gas(points: int, n: str, order: int) -> tuple[str, ...]:
    return (
        f'model={{preset="bgk", dimension=3, points={points}, sigma=0.1}}',
        'wall=[{face=["x-","x+","y-","y+","z-","z+"], kind="diffuse"}]',
        "initial.value=1 + x*vy",
        f"grid.n={n}",
        f"scheme.order={order}",
    )


def plan() -> Sample:
    command = [PROGRAM, "run", case_file(DEFAULT_CASE), "--dry-run", "--plan-for", "64"]
    start = time.perf_counter()
    subprocess.run([*command, *overrides(gas(16, "128", 3))], check=True, capture_output=True)
    return Sample(0, 0, 0, setup_seconds=time.perf_counter() - start)


def jobs(steps: int) -> dict[str, Job]:
    all_jobs: dict[str, Job] = {"plan": plan}
    for order in ORDERS:
        own, scheme = max(1, steps // 4 // order**2), f"scheme.order={order}"
        medium = gas(8, "[64,32,32]", order)
        all_jobs |= {
            f"ordinates-3d, order {order}": dvstab(
                4 * own, "grid.n=64", scheme, case="ordinates-3d"
            ),
            f"bgk, order {order}": dvstab(own, *medium),
            f"bgk, order {order}, 2 ranks": dvstab(own, *medium, ranks="2"),
            f"largest bgk, order {order}": dvstab(1, *gas(16, "33", order)),
        }
    return all_jobs


def targets(samples: Samples) -> list[Target]:
    speed, peak = speeds(samples), medians(samples, lambda sample: sample.peak_bytes)
    seconds = medians(samples, lambda sample: sample.setup_seconds)["plan"]
    rows = [Target("seconds to plan 4,096 velocities for 64 ranks", seconds, at_most=1)]
    for order in ORDERS:
        own = speed[f"bgk, order {order}"]
        values = GAS * own / (ORDINATES * speed[f"ordinates-3d, order {order}"])
        ranks = speed[f"bgk, order {order}, 2 ranks"] / own
        fields = peak[f"largest bgk, order {order}"] / (8 * LARGEST * NODES)
        rows += [
            Target(f"order {order}: values a second over `ordinates-3d`", values, at_least=0.5),
            Target(f"order {order}: 2 ranks over 1", ranks, at_least=1.6),
            Target(f"order {order}: peak memory in fields", fields, at_most=FIELDS[order]),
        ]
    return rows


GROUP = Group("a gas of hundreds or thousands of velocities, between diffuse walls", jobs, targets)
