"""Time groups of jobs in interleaved rounds, and print ratios of medians beside their targets."""

import argparse
import os
import re
import shutil

from benchmark import (
    against_peers,
    baseline,
    controllers,
    equal_error,
    first_order,
    kinetic,
    plants,
    scaling,
    third_order,
)
from benchmark.group import measure, report

# To add a group, give a module in benchmark/ a `GROUP`, and name it here.
GROUPS = {
    "peers": against_peers.GROUP,
    "first-order": first_order.GROUP,
    "scaling": scaling.GROUP,
    "controllers": controllers.GROUP,
    "plants": plants.GROUP,
    "kinetic": kinetic.GROUP,
    "third-order": third_order.GROUP,
    "equal-error": equal_error.GROUP,
    "baseline": baseline.group(),
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def executable(text: str) -> str:
    if not shutil.which(text):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return text


def pattern(text: str) -> str:
    try:
        return re.compile(text).pattern
    except re.error as error:
        raise argparse.ArgumentTypeError(str(error)) from error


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
    parser.add_argument("--steps", type=positive, default=160, help="`baseline` has its own")
    parser.add_argument(
        "--baseline",
        type=executable,
        default=os.environ.get("DVSTAB_BASELINE") or None,
        metavar="PATH",
        help="an earlier build, absolute or from the project's root; default: DVSTAB_BASELINE",
    )
    parser.add_argument(
        "--rows",
        type=pattern,
        default="",
        metavar="REGEX",
        help="of the group `baseline`, such as 'ordinates.*order 3'; default: all",
    )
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
    groups = GROUPS | {"baseline": baseline.group(arguments.baseline, arguments.rows)}
    for name in arguments.only or groups:
        group = groups[name]
        print(f"## {name}\n", flush=True)
        report(group, measure(group.jobs(arguments.steps), arguments.rounds or group.rounds))
        print(flush=True)


if __name__ == "__main__":
    main()
