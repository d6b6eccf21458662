"""Draw the error of `smooth-3d` against the stepping time on two ranks, at both orders."""

import matplotlib.pyplot as plt

from benchmark.equal_error import CASE, error, final_field, settings
from benchmark.group import measure, medians
from benchmark.jobs import ROOT, dvstab, median_of_five

GRIDS = {1: (32, 64, 128, 256, 512), 3: (16, 32, 64, 128)}
REFERENCE_N = 256
STYLES = {1: "s--", 3: "o-"}


def main() -> None:
    jobs = {
        f"order {order}, n = {n}": dvstab(None, *settings(order, n, "none"), ranks="2", case=CASE)
        for order, grids in GRIDS.items()
        for n in grids
    }
    jobs["order 3, n = 64"] = median_of_five(jobs["order 3, n = 64"])
    seconds = medians(measure(jobs, rounds=3), lambda sample: sample.stepping_seconds)
    reference = final_field(3, REFERENCE_N, stride=1)
    plt.rcParams["svg.fonttype"] = "none"
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for order, grids in GRIDS.items():
        times = [seconds[f"order {order}, n = {n}"] for n in grids]
        errors = [error(order, n, reference) for n in grids]
        axes.loglog(times, errors, STYLES[order], label=f"order {order}")
        for n, time, distance in zip(grids, times, errors, strict=True):
            axes.annotate(f"n = {n}", (time, distance), (4, 5), textcoords="offset points")
            print(f"order {order}, n = {n}: {time:.3g} s, error {distance:.2e}")
    axes.set(xlabel="seconds of stepping, on two ranks", ylabel="ℓ² error at t = 0.5", title=CASE)
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(ROOT / "docs" / "images" / "error-against-time.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
