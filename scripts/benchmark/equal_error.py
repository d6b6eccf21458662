"""How much sooner order 3 reaches the error of order 1, on `smooth-3d`."""

import math
import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmark.group import Group, Samples, Target, check_norms, medians
from benchmark.jobs import Job, dvstab, median_of_five, run_dvstab

CASE = "smooth-3d"
N_BY_ORDER = {1: 512, 3: 61}
# Runs of order 3 that nest with those, so nothing is interpolated. Each is at least four times
# finer than n = 61, and so has under a tenth of that error at any observed order above 1.7.
REFERENCE_BY_ORDER = {1: 256, 3: 244}


def settings(order: int, n: int, snapshots: str) -> list[str]:
    return [f"scheme.order={order}", f"grid.n={n}", f"output.snapshots={snapshots}"]


def every(stride: int) -> tuple[slice, ...]:
    """The nodes j = stride, 2 stride, … along each axis, of a field that starts at j = 1."""
    return (slice(stride - 1, None, stride),) * 3


def final_field(order: int, n: int, stride: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        run_dvstab(Path(folder), CASE, settings(order, n, "final"), ranks="2")
        with h5py.File(max(Path(folder).glob("snapshot_*.h5"))) as file:
            return np.array([file[name][every(stride)] for name in file if name.startswith("f")])


def error(order: int, n: int, reference: np.ndarray) -> float:
    """In ℓ², on the nodes that the run shares with the reference, by the quadrature of order 3."""
    reference_n = reference.shape[-1] + 1
    shared = math.gcd(n, reference_n)
    expected = reference[(slice(None), *every(reference_n // shared))]
    difference = final_field(order, n, n // shared) - expected
    weights = np.ones(shared - 1)
    weights[[0, -1]], weights[[1, -2]] = 23 / 12, 7 / 12
    return math.sqrt((difference**2 @ weights @ weights @ weights).sum() / shared**3)


def jobs(_steps: int) -> dict[str, Job]:
    """The runs go to the case's end time, since the errors are taken there."""
    named: dict[str, Job] = {}
    for ranks in ("1", "2"):
        for order, n in N_BY_ORDER.items():
            job = dvstab(None, *settings(order, n, "none"), ranks=ranks, case=CASE)
            named[f"order {order}, {ranks}"] = median_of_five(job) if order == 3 else job
    return named


def targets(samples: Samples) -> list[Target]:
    for order in N_BY_ORDER:
        check_norms(samples, (f"order {order}, {ranks}" for ranks in (1, 2)))
    seconds = medians(samples, lambda sample: sample.stepping_seconds)
    # The field has the same bits in every round and on any ranks, so one run gives its error.
    errors = {
        order: error(order, n, final_field(3, REFERENCE_BY_ORDER[order], stride=1))
        for order, n in N_BY_ORDER.items()
    }
    print("| order | n | ℓ² error against a finer run of order 3 | seconds, 1 rank | 2 ranks |")
    print("| --- | --- | --- | --- | --- |")
    for order, n in N_BY_ORDER.items():
        times = " | ".join(f"{seconds[f'order {order}, {ranks}']:.3g}" for ranks in (1, 2))
        print(f"| {order} | {n} | {errors[order]:.2e} | {times} |")
    print()
    first, third = (f"order {order} at n = {n}" for order, n in N_BY_ORDER.items())
    return [
        *(
            Target(
                f"stepping time of {first} over {third}, {label}",
                seconds[f"order 1, {ranks}"] / seconds[f"order 3, {ranks}"],
                at_least=500,
            )
            for ranks, label in ((1, "1 rank"), (2, "2 ranks"))
        ),
        Target("the error of order 3 over that of order 1", errors[3] / errors[1], at_most=1.05),
    ]


# Order 1 takes about a minute a run.
GROUP = Group("orders 1 and 3 at the same error; needs 7 GB in TMPDIR", jobs, targets, rounds=3)
