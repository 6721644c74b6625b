"""`latentqr sweep`."""

import argparse
from collections import Counter

from latentqr.cli.common import NOT_OPTIMAL, SUCCESS, count, whole
from latentqr.validation.judging.sweep import sweep


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=count, default=5000, help="problems (default 5000)")
    parser.add_argument("--seed", type=whole, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default: every core)")
    parser.add_argument(
        "--clarabel", action="store_true", help="also test each bound against Clarabel's answer"
    )


def run(options: argparse.Namespace) -> int:
    outcomes = sweep(options.count, options.seed, options.clarabel, options.jobs)
    for outcome in outcomes:
        if outcome.verdict != "certified":
            print(f"problem {outcome.index} {outcome.kinds}: {outcome.verdict}: {outcome.detail}")
    totals = Counter(outcome.verdict for outcome in outcomes)
    verdicts = ("certified", "uncertified", "false optimal", "crashed")
    print(", ".join(f"{totals[verdict]} {verdict}" for verdict in verdicts))
    return SUCCESS if totals["certified"] == len(outcomes) else NOT_OPTIMAL
