"""Models with oblique velocities beside Devito, and the implicit nonlinear step."""

from benchmark.first_order import values
from benchmark.group import Group, Samples, Target, check_norms, speeds
from benchmark.jobs import DEFAULT_CASE, Job, dvstab, peer


def preset(name: str, components: int) -> tuple[str, ...]:
    return (f'model={{preset="{name}"}}', values([1.0] * components), "grid.n=160")


# The case, the settings and the target of each.
MODELS = {
    "broadwell-8": (DEFAULT_CASE, preset("broadwell-8", 8), 2.0),
    "cabannes-14": (DEFAULT_CASE, preset("cabannes-14", 14), 2.2),
    "ordinates-3d": ("ordinates-3d", (), 2.8),
}


def jobs(steps: int) -> dict[str, Job]:
    named: dict[str, Job] = {}
    for name, (case, settings, _) in MODELS.items():
        named[name] = dvstab(steps, *settings, case=case)
        named[f"{name}, devito"] = peer("devito", steps, *settings, case=case)
    for kind in ("explicit", "implicit"):
        named[kind] = dvstab(steps, "model.nonlinear=true", f"time.collision={kind}")
    return named


def targets(samples: Samples) -> list[Target]:
    speed, rows = speeds(samples), []
    for name, (_, _, least) in MODELS.items():
        check_norms(samples, (name, f"{name}, devito"))
        rows.append(Target(f"`{name}` over Devito", speed[name] / speed[f"{name}, devito"], least))
    implicit = speed["implicit"] / speed["explicit"]
    return [*rows, Target("the nonlinear gas, implicit over explicit", implicit, at_least=0.25)]


GROUP = Group("oblique velocities beside Devito, and the implicit nonlinear gas", jobs, targets)
