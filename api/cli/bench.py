"""`latentqr bench`."""

import argparse
from pathlib import Path
from typing import Any

from latentqr.cli.common import SUCCESS, amount, count, say
from latentqr.oracle.solve import METHODS
from latentqr.oracle.writing import to_json, write_whole
from latentqr.panel.report.figures import png
from latentqr.reference.text import table
from latentqr.validation.bench import runs
from latentqr.validation.bench.plots import gap_figure, scaling_figure
from latentqr.validation.bench.timing import Caps


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--targets", action="store_true", help="run the table of speed targets, not the scaling")
    add("--out", type=Path, default=Path("latentqr-bench"), metavar="DIR", help="for the files")
    add("--time-cap", type=amount, metavar="SECONDS", help="a run (default 4; 240 with --targets)")
    add("--memory-cap", type=amount, default=8.0, metavar="GIB", help="a run (default 8)")
    add("--repeats", type=count, default=5, help="at most; slow runs get fewer (default 5)")


def run(options: argparse.Namespace) -> int:
    options.out.mkdir(parents=True, exist_ok=True)
    seconds = options.time_cap or (240.0 if options.targets else 4.0)
    caps = Caps(seconds, options.memory_cap, options.repeats)
    if options.targets:
        results = runs.targets(caps) | {"proof": runs.proof_time(caps.repeats)}
        write_whole(options.out / "targets.json", to_json(results))
        print(_targets_table(results))
    else:
        results = runs.scaling(caps, runs.AXES)
        write_whole(options.out / "scaling.json", to_json(results))
        write_whole(options.out / "scaling.png", png(scaling_figure(results)))
        write_whole(options.out / "gap.png", png(gap_figure(results)))
        print(f"Seconds to a certified gap of {runs.SCALING_TOL:g}\n\n{_scaling_table(results)}")
    say(f"results are in {options.out}")
    return SUCCESS


def _seconds(timing: dict[str, Any]) -> str:
    if timing["status"] == "certified":
        return f"{timing['seconds']:.3g}"
    if timing["status"] == "uncertified":
        return f"{timing['seconds']:.3g} (gap {timing['gap']:.0e})"
    return timing["status"].split(":")[0]


def _scaling_table(results: dict[str, Any]) -> str:
    rows: dict[str, list[object]] = {}
    for entry in results["runs"]:
        name = f"{entry['axis']} = {entry['value']:g}"
        rows.setdefault(name, [name]).append(_seconds(entry))
    return table([["", *METHODS], [], *rows.values()])


def _targets_table(results: dict[str, Any]) -> str:
    rows: list[list[object]] = [
        ["problem", "yardstick", "ours, s", "peer, s", "ratio", "target"],
        [],
    ]
    rows[0] += ["", "peak GiB"]
    for row in results["rows"]:
        peer, ours = row["peer"], row["ours"]
        floor = ">" if peer and peer["status"] == "over time" else ""
        ratio = "none" if row["ratio"] is None else f"{floor}{row['ratio']:.1f}"
        times = [_seconds(ours), _seconds(peer) if peer else ""]
        target = f"{'at least' if peer else 'at most'} {row['target']:g}"
        verdict = "met" if row["met"] else "undecided" if floor else "MISSED"
        peak = f"{ours['peak_gib']:.2f}" if ours["peak_gib"] else ""
        rows.append([row["problem"], row["yardstick"], *times, ratio, target, verdict, peak])
    proof = results["proof"]
    target, verdict = f"at most {proof['target']:g}", "met" if proof["met"] else "MISSED"
    rows.append(
        [proof["problem"], "seconds", f"{proof['seconds']:.3g}", "", "", target, verdict, ""]
    )
    return table(rows, left=2)
