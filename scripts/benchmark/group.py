"""A group is a set of jobs that take turns, and the targets on the ratios of their medians."""

import statistics
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from benchmark.jobs import Job, Sample

Samples = dict[str, list[Sample]]


@dataclass
class Target:
    what: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    def row(self) -> str:
        met = (self.at_least is None or self.ratio >= self.at_least) and (
            self.at_most is None or self.ratio <= self.at_most
        )
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = ", ".join(f"{sign} {bound:.4g}" for sign, bound in bounds if bound is not None)
        verdict = ("met" if met else "missed") if target else ""
        return f"| {self.what} | {self.ratio:.2f} | {target} | {verdict} |"


@dataclass
class Group:
    """`jobs` takes the value of `--steps`. `targets` may print what its ratios rest on."""

    summary: str
    jobs: Callable[[int], dict[str, Job]]
    targets: Callable[[Samples], list[Target]]
    rounds: int = 5


def measure(jobs: dict[str, Job], rounds: int) -> Samples:
    samples: Samples = {name: [] for name in jobs}
    for number in range(rounds):
        # Every other round runs backward, so that a drift in speed favours no job.
        for name in list(jobs)[:: -1 if number % 2 else 1]:
            samples[name].append(jobs[name]())
            print(f"round {number + 1}: {name}: {samples[name][-1].mlups:.4g}", file=sys.stderr)
    return samples


def medians(samples: Samples, quantity: Callable[[Sample], float]) -> dict[str, float]:
    return {name: statistics.median(map(quantity, runs)) for name, runs in samples.items()}


def speeds(samples: Samples) -> dict[str, float]:
    return medians(samples, lambda sample: sample.mlups)


def check_norms(samples: Samples, names: Iterable[str]) -> None:
    """Stop unless the named jobs solved the same problem."""
    by_job = {name: [sample.l2_norm for sample in samples[name]] for name in names}
    norms = [norm for runs in by_job.values() for norm in runs]
    if not all(abs(norm - norms[0]) <= 1e-10 * norms[0] for norm in norms):
        sys.exit(f"the norms disagree: {by_job}")
    spread = (max(norms) - min(norms)) / max(norms)
    print(f"The norms agree to {spread:.1e}, at {norms[0]:.12g}: {'; '.join(by_job)}.\n")


def report(group: Group, samples: Samples) -> None:
    print("| job | million node updates a second: median | range |\n| --- | --- | --- |")
    for name, median in speeds(samples).items():
        runs = [sample.mlups for sample in samples[name]]
        print(f"| {name} | {median:.1f} | {min(runs):.1f} to {max(runs):.1f} |")
    print()
    if rows := [target.row() for target in group.targets(samples)]:
        print("| what | ratio of medians | target | |\n| --- | --- | --- | --- |", *rows, sep="\n")
