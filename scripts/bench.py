"""Time groups of jobs in interleaved rounds, and print ratios of medians beside their targets."""

import argparse

from benchmark import (
    against_peers,
    baseline,
    controllers,
    equal_error,
    first_order,
    models,
    plants,
    scaling,
    third_order,
)
from benchmark.group import measure, report
from benchmark.jobs import BASELINE

# To add a group, give a module in benchmark/ a `GROUP`, and name it here.
GROUPS = {
    "peers": against_peers.GROUP,
    "first-order": first_order.GROUP,
    "models": models.GROUP,
    "scaling": scaling.GROUP,
    "controllers": controllers.GROUP,
    "plants": plants.GROUP,
    "third-order": third_order.GROUP,
    "equal-error": equal_error.GROUP,
    "baseline": baseline.GROUP,
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    groups = [
        f"  {name:14}{group.summary} ({group.rounds} rounds)" for name, group in GROUPS.items()
    ]
    program = "DVSTAB names a program to time instead of a new build, and skips `cargo bench`."
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="\n".join(["groups:", *groups, "", program]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--rounds", type=positive, help="default: each group's own")
    parser.add_argument("--steps", type=positive, default=160)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--only", nargs="+", action="extend", choices=GROUPS, metavar="GROUP", help="default: all"
    )
    choice.add_argument(
        "--peers-only", dest="only", action="store_const", const=["peers"], help="--only peers"
    )
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    for name in arguments.only or [name for name in GROUPS if BASELINE or name != "baseline"]:
        group = GROUPS[name]
        print(f"## {name}\n", flush=True)
        report(group, measure(group.jobs(arguments.steps), arguments.rounds or group.rounds))
        print(flush=True)


if __name__ == "__main__":
    main()
