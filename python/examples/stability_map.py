"""Where a PI controller is stable: one sweep in each worker process, and a figure of them all.

Usage: python stability_map.py FIGURE
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import dvstab

PROPORTIONAL_GAINS = [0.0, 0.2, 0.4]


def sweep(case: dvstab.Case) -> dict:
    return dvstab.sweep(case, {"ki": np.linspace(0.2, 2.2, 11)}, critical=True)


def main(path: str) -> None:
    import matplotlib.pyplot as plt

    case = dvstab.Case.example("pi-1d").set({"grid.n": 12})
    cases = [case.set({"kp": gain}) for gain in PROPORTIONAL_GAINS]
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        sweeps = list(workers.map(sweep, cases))

    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    for gain, found in zip(PROPORTIONAL_GAINS, sweeps):
        points = [point for point in found["points"] if point["converged"]]
        gains = [point["values"][0] for point in points]
        axes.plot(gains, [point["decay_rate"] for point in points], "o-", label=f"kp = {gain}")
        print(f"kp = {gain}: growth begins at ki = {found['critical'][0]:.3f}")
    axes.axhline(0, color="grey")
    axes.set(xlabel="ki", ylabel="decay rate of the scheme")
    axes.legend()
    figure.savefig(path)


# Each worker imports this file, and must not start workers of its own.
if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "stability-map.png")
