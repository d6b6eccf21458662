"""Order 1 against itself: other grids, models, splits and options."""

import json

from benchmark.group import Group, Samples, Target, check_norms, medians, speeds
from benchmark.jobs import Job, dvstab, side_by_side

# The Broadwell model of the benchmark, with its components and collisions in another order.
TYPED_OUT = """model={
    velocities = [[0,0,-1], [1,0,0], [0,-1,0], [0,0,1], [0,1,0], [-1,0,0]],
    steady_state = [0.24, 0.4, 0.6, 0.5, 0.2, 0.3],
    collisions = [
        { before = [4,1], after = [3,5] }, { before = [5,3], after = [6,2] },
        { before = [2,6], after = [1,4] },
    ],
}"""
SMOOTH = [
    "exp(-30*((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))",
    "exp(-((x - 0.3)^2 + 2*(y - 0.6)^2 + (z - 0.4)^2)/0.05)",
    "(x - y)*exp(-9*(x^2 + y^2 + z^2))",
    "sin(pi*x)*sin(2*pi*y)*sin(3*pi*z)",
    "(cos(pi*x)*sin(pi*y)*cos(2*pi*z))^2",
    "sin(2*pi*(x + y))*z*(1 - z)",
]


def values(entries: list[str] | list[float]) -> str:
    return f"initial.value={json.dumps(entries)}"


def jobs(steps: int) -> dict[str, Job]:
    plane = ("grid.n=4096", "time.cfl=0.9", "time.collision=implicit", "output.snapshots=none")
    cabannes = ('model={preset="cabannes-14"}', values([1.0] * 14), "grid.n=160")
    corners = ('model={preset="broadwell-8"}', values([1.0] * 8), "grid.n=160")
    nonlinear = ("model.nonlinear=true", "time.collision=explicit")
    return {
        "dvstab, 1": dvstab(steps),
        "dvstab, 2": dvstab(steps, ranks="2"),
        "two halves, no exchange": side_by_side(dvstab(steps, "grid.n=[256,256,128]")),
        "feedback, 2": dvstab(steps, ranks="2", case="bench-feedback-3d"),
        "split x": dvstab(steps, ranks="2x1x1"),
        "split y": dvstab(steps, ranks="1x2x1"),
        "split z": dvstab(steps, ranks="1x1x2"),
        "history": dvstab(steps, "output.history_every=1"),
        "n = 32": dvstab(steps, "grid.n=32"),
        "n = 257": dvstab(steps, "grid.n=257"),
        "coplanar": dvstab(steps, *plane, case="sim2-zero"),
        "cabannes-14": dvstab(steps, *cabannes),
        "typed out": dvstab(steps, TYPED_OUT),
        "subnormal": dvstab(steps, values([1e-310] * 6)),
        "nonlinear": dvstab(steps, *nonlinear),
        "nonlinear, implicit": dvstab(steps, "model.nonlinear=true", "time.collision=implicit"),
        "broadwell-8": dvstab(steps, *corners),
        "broadwell-8, nonlinear": dvstab(steps, *corners, *nonlinear),
        "set-up": dvstab(1, values(SMOOTH)),
        "memory": dvstab(40, "grid.n=384", "output.snapshots=final"),
        "n = 512": dvstab(steps, "grid.n=512"),
    }


def targets(samples: Samples) -> list[Target]:
    same_problem = ("dvstab", "split", "history", "typed out")
    check_norms(samples, (name for name in samples if name.startswith(same_problem)))
    speed = speeds(samples)
    one, two = speed["dvstab, 1"], speed["dvstab, 2"]
    setup = medians(samples, lambda sample: sample.setup_seconds)["set-up"]
    peak = medians(samples, lambda sample: sample.peak_bytes)["memory"]
    halves = speed["two halves, no exchange"]
    corners = speed["broadwell-8, nonlinear"] / speed["broadwell-8"]
    implicit = speed["nonlinear, implicit"] / speed["nonlinear"]
    return [
        Target("with feedback over without, 2 ranks", speed["feedback, 2"] / two, at_least=0.85),
        Target("`history_every = 1` over no history", speed["history"] / one, at_least=0.75),
        *(
            Target(
                f"2 ranks over 1, split along {axis}", speed[f"split {axis}"] / one, at_least=1.7
            )
            for axis in "xyz"
        ),
        Target("for comparison, two halves that exchange nothing", halves / one, at_least=1.7),
        *(
            Target(f"n = {n} over n = 256", speed[f"n = {n}"] / one, at_least=0.8)
            for n in (32, 257, 512)
        ),
        Target("coplanar at n = 4096, in values", 4 * speed["coplanar"] / (6 * one), at_least=0.8),
        Target(
            "`cabannes-14` at n = 160, in values",
            14 * speed["cabannes-14"] / (6 * one),
            at_least=0.4,
        ),
        Target(
            "typed out in another order, over the preset", speed["typed out"] / one, at_least=0.8
        ),
        Target(
            "peak memory at n = 384 with a snapshot, over the field",
            peak / (48 * 383**3),
            at_most=1.25,
        ),
        Target("set-up from six expressions, in steps", setup * one * 1e6 / 255**3, at_most=200),
        Target("a subnormal field over a normal one", speed["subnormal"] / one, at_least=0.8),
        Target("explicit nonlinear over linear", speed["nonlinear"] / one, at_least=0.6),
        Target("the same for `broadwell-8`", corners, at_least=0.6),
        Target("the nonlinear gas, implicit over explicit", implicit, at_least=0.25),
    ]


GROUP = Group("order 1 on other grids, models and splits, and its memory", jobs, targets)
