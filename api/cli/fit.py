"""`latentqr fit`."""

import argparse

import pandas as pd

from latentqr.cli.common import NOT_OPTIMAL, SUCCESS, names, numbers, to_json
from latentqr.oracle.solve import METHODS, Interrupted, solve
from latentqr.panel.data import Panel, from_long
from latentqr.panel.names import find_column
from latentqr.panel.pivotal import pivotal_penalties
from latentqr.reference.text import table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file")
    parser.add_argument("--y", required=True, metavar="COL")
    parser.add_argument("--x", type=names, default=[], metavar="COL,COL")
    parser.add_argument("--entity", required=True, metavar="COL")
    parser.add_argument("--time", required=True, metavar="COL")
    parser.add_argument("--tau", type=numbers, default=[0.5])
    parser.add_argument("--nu1", type=float)
    parser.add_argument("--nu2", type=float)
    parser.add_argument("--no-intercept", action="store_true")
    parser.add_argument("--method", choices=METHODS, default="admm")
    parser.add_argument("--json", action="store_true")


def read_panel(file: str, y: str, x: list[str], labels: tuple[str, str], intercept: bool) -> Panel:
    frame = pd.read_csv(file)
    frame.index += 2
    entity, time, y, *x = (find_column(name, frame.columns) for name in (*labels, y, *x))
    pair = pd.Categorical(frame[entity]), pd.Categorical(frame[time])
    return from_long(frame[y], frame[x], pair, (entity, time), intercept)


def run(options: argparse.Namespace) -> int:
    labels = options.entity, options.time
    panel = read_panel(options.file, options.y, options.x, labels, not options.no_intercept)
    fits, interrupted = [], None
    for tau in options.tau:
        if interrupted:
            break
        problem = panel.base.replace(tau=tau)
        nu1, nu2 = pivotal_penalties(problem, panel.intercept is not None)
        nu1, nu2 = (a if a is not None else b for a, b in ((options.nu1, nu1), (options.nu2, nu2)))
        try:
            solution = solve(problem.replace(nu1=nu1, nu2=nu2), options.method)
        except Interrupted as stop:
            solution, interrupted = stop.solution, stop
        params = dict(zip(panel.names, solution.theta.tolist(), strict=True))
        facts = {key: getattr(solution, key) for key in ("rank", "objective", "gap", "status")}
        fits.append({"tau": tau, "nu1": nu1, "nu2": nu2, "params": params, **facts})
    if options.json:
        print(to_json({"fits": fits}))
    else:
        flat = [{**fit.pop("params"), **fit} for fit in map(dict, fits)]
        print(table([[key, *(fit[key] for fit in flat)] for key in flat[0]]))
    if interrupted:
        raise interrupted
    return SUCCESS if all(fit["status"] == "optimal" for fit in fits) else NOT_OPTIMAL
