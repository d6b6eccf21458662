"""Each kind of model and medium at both orders, beside Devito and an earlier build."""

import json
import math
import re
import sys
from dataclasses import dataclass

from benchmark.group import Group, Samples, Target, check_norms, speeds
from benchmark.jobs import AVX2, DEFAULT_CASE, Job, dvstab, resident_peer, with_environment

SECONDS = 0.5
# By order, a number of steps that makes whole passes.
WHOLE_PASSES = {1: 24, 3: 8}


@dataclass
class Model:
    case: str
    components: int
    n: int
    settings: tuple[str, ...] = ()


def preset(name: str, components: int, n: int) -> Model:
    settings = (f'model={{preset="{name}"}}', f"initial.value={json.dumps([1] * components)}")
    return Model(DEFAULT_CASE, components, n, settings)


BROADWELL, ORDINATES = Model(DEFAULT_CASE, 6, 96), Model("ordinates-3d", 24, 64)
SOURCE = ('medium.source=["x", 0, 0, 0, 0, 0]',)
MEDIUM = ("medium.strength=1 + x*y", "medium.absorption=z")
# The model and the medium of each. Then, for orders 1 and 3: the least speed over that of commit
# 1c849c1, and that commit's million values a second on a Zen 2, which only sets the steps.
CASES = {
    "`broadwell-3d`": (BROADWELL, (), (1, 1500), (0.9, 226)),
    "`broadwell-3d` with a source": (BROADWELL, SOURCE, (4, 173), (2.5, 52)),
    "`broadwell-3d` in a medium": (BROADWELL, MEDIUM, (1.6, 365), (2, 54)),
    "`broadwell-8`": (preset("broadwell-8", 8, 96), (), (1.4, 539), (1.5, 85)),
    "`cabannes-14`": (preset("cabannes-14", 14, 80), (), (1.2, 718), (3, 41)),
    "`ordinates-3d`": (ORDINATES, (), (1, 758), (5, 24)),
    "`ordinates-3d` in a medium": (ORDINATES, MEDIUM, (1.6, 284), (2, 48)),
}


@dataclass
class Row:
    title: str
    model: Model
    medium: tuple[str, ...]
    order: int
    target: float
    earlier_speed: float

    @property
    def name(self) -> str:
        return f"{self.title.replace('`', '')}, order {self.order}"

    @property
    def steps(self) -> int:
        values = self.model.components * (self.model.n - 1) ** 3
        wanted = SECONDS * self.target * self.earlier_speed * 1e6 / values
        return WHOLE_PASSES[self.order] * math.ceil(wanted / WHOLE_PASSES[self.order] - 0.4)

    def jobs(self, baseline: str | None) -> dict[str, Job]:
        model, steps = self.model, self.steps
        settings = (
            *model.settings,
            *self.medium,
            f"grid.n={model.n}",
            f"scheme.order={self.order}",
        )
        jobs = {
            "devito": resident_peer("devito", steps, *settings, case=model.case),
            "present": dvstab(steps, *settings, case=model.case),
        }
        if baseline:
            jobs["earlier"] = dvstab(steps, *settings, case=model.case, program=baseline)
        return {f"{self.name}, {name}": with_environment(AVX2, job) for name, job in jobs.items()}

    def cells(self, samples: Samples, baseline: str | None) -> list[str]:
        speed = speeds(samples)
        present = speed[f"{self.name}, present"]
        cells = [self.title, str(self.model.n), str(self.order)]
        cells += [f"{self.model.components * present:,.0f}"]
        cells += [f"{present / speed[f'{self.name}, devito']:.2f}"]
        if baseline:
            ratio = present / speed[f"{self.name}, earlier"]
            cells += [
                f"{ratio:.2f}",
                f"{self.target:g}{'' if ratio >= self.target else ', missed'}",
            ]
        return cells


ROWS = [
    Row(title, model, medium, order, *figures)
    for title, (model, medium, first, third) in CASES.items()
    for order, figures in ((1, first), (3, third))
]


def group(baseline: str | None = None, pattern: str = "") -> Group:
    """`baseline` is an earlier program, and `pattern` picks rows by their names."""
    rows = [row for row in ROWS if re.search(pattern, row.name)]
    if not rows:
        sys.exit("\n  ".join([f"{pattern} matches none of the rows:", *(row.name for row in ROWS)]))

    def jobs(_steps: int) -> dict[str, Job]:
        return {name: job for row in rows for name, job in row.jobs(baseline).items()}

    def table(samples: Samples) -> list[Target]:
        for row in rows:
            # Earlier builds have another scheme of order 3.
            programs = ["present", "devito", *(["earlier"] if baseline and row.order == 1 else [])]
            check_norms(samples, (f"{row.name}, {program}" for program in programs))
        heads = ["case", "n", "order", "million values a second", "over Devito"]
        heads += ["over the baseline", "target"] if baseline else []
        for cells in (heads, ["---"] * len(heads), *(row.cells(samples, baseline) for row in rows)):
            print(f"| {' | '.join(cells)} |")
        return []

    return Group(
        "models and media on one core with AVX2, beside Devito and --baseline", jobs, table
    )
