"""Small blocks, a slow network, the prediction of `scale`, and a snapshot."""

import json
import subprocess
import tempfile
import time

from benchmark.group import Group, Samples, Target, medians, speeds
from benchmark.jobs import (
    PROGRAM,
    Job,
    Sample,
    case_file,
    dvstab,
    overrides,
    side_by_side,
    with_environment,
)

CASE = "bench-feedback-3d"
TCP = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
# A latency and a bandwidth that are usual for each. They are not measured.
CLUSTER, SHARED_MEMORY, LOOPBACK = ("2us", "1.5GB/s"), ("1us", "8GB/s"), ("15us", "3GB/s")


def predicted(n: int, steps: int, ranks: int, network: tuple[str, str]) -> Job:
    """Its `mlups` is the efficiency, in per cent."""

    def job() -> Sample:
        command = [PROGRAM, "scale", case_file(CASE), "--quiet", "--json", "--repeats", "1"]
        command += overrides([f"grid.n={n}", f"time.steps={steps}"])
        command += ["--predict", str(ranks), "--latency", network[0], "--bandwidth", network[1]]
        with tempfile.TemporaryDirectory() as folder:
            output = subprocess.check_output([*command, "--out", folder])
        return Sample(100 * json.loads(output)["predicted"][0]["efficiency"], 0, 0)

    return job


def plain_write() -> Sample:
    """As many bytes as a snapshot at n = 256."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["dd", "if=/dev/zero", f"of={folder}/zeros", "conv=fsync", "status=none"]
        start = time.perf_counter()
        subprocess.run([*command, f"bs={48 * 255**2}", "count=255"], check=True)
        return Sample(0, 0, 0, output_seconds=time.perf_counter() - start)


def jobs(steps: int) -> dict[str, Job]:
    small, medium = (100 * steps, "grid.n=32"), (2 * steps, "grid.n=128")
    return {
        "n = 32, 1": dvstab(*small, case=CASE),
        "n = 32, 2": dvstab(*small, case=CASE, ranks="2"),
        "n = 32, halves": side_by_side(dvstab(200 * steps, "grid.n=[32,32,17]")),
        "n = 128, 1": dvstab(*medium, case=CASE),
        "n = 128, 2": dvstab(*medium, case=CASE, ranks="2"),
        "n = 128, TCP": with_environment(TCP, dvstab(*medium, case=CASE, ranks="2")),
        "n = 128, TCP, x": with_environment(TCP, dvstab(*medium, case=CASE, ranks="2x1x1")),
        "n = 128, halves, x": side_by_side(dvstab(2 * steps, "grid.n=[65,128,128]")),
        "predicted %, 2": predicted(128, 2 * steps, 2, SHARED_MEMORY),
        "predicted %, TCP": predicted(128, 2 * steps, 2, LOOPBACK),
        "predicted %, 64": predicted(256, steps, 64, CLUSTER),
        "snapshot": dvstab(1, "output.snapshots=final"),
        "dd": plain_write,
    }


def targets(samples: Samples) -> list[Target]:
    speed, output = speeds(samples), medians(samples, lambda sample: sample.output_seconds)
    small, medium = speed["n = 32, 1"], speed["n = 128, 1"]
    return [
        Target("n = 32, 2 ranks over 1", speed["n = 32, 2"] / small, at_least=1.75),
        Target("two halves that exchange nothing", speed["n = 32, halves"] / small),
        Target("n = 128, along x over TCP", speed["n = 128, TCP, x"] / medium, at_least=1.5),
        Target("two halves that exchange nothing", speed["n = 128, halves, x"] / medium),
        *(
            Target(
                f"predicted over measured, 2 ranks, {label}",
                speed[f"predicted %, {name}"] / 50 * medium / speed[f"n = 128, {name}"],
            )
            for name, label in (("2", "shared memory"), ("TCP", "TCP"))
        ),
        Target("predicted efficiency of 64 ranks", speed["predicted %, 64"] / 100, at_least=0.85),
        Target("a snapshot's time over `dd`'s", output["snapshot"] / output["dd"], at_most=1.5),
    ]


GROUP = Group("small blocks, TCP, the prediction of scaling, and a snapshot", jobs, targets)
