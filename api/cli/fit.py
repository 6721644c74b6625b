"""`latentqr fit`."""

import argparse
from pathlib import Path
from typing import Any

from latentqr.cli.common import (
    NOT_OPTIMAL,
    SUCCESS,
    add_worker_options,
    count,
    names,
    numbers,
    say,
    stdout_to_stderr,
    whole,
)
from latentqr.cli.files import add_reading_options, hints
from latentqr.oracle.solve import METHODS
from latentqr.oracle.writing import to_json
from latentqr.panel.estimator import InterruptedFit, LatentQuantReg
from latentqr.panel.reading import formula, frames
from latentqr.panel.reading.long import read_long
from latentqr.panel.results import Fit, Fits, estimates
from latentqr.panel.tuning.choice import RULES


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("file", type=Path, metavar="FILE", help=".csv, .tsv, .txt, .xlsx, .dta or .parquet")
    add("--entity", required=True, metavar="COL")
    add("--time", required=True, metavar="COL")
    add("--y", metavar="COL", help="the response")
    add("--x", type=names, default=[], metavar="COL,COL", help="the covariates")
    add("--formula", help="in place of --y and --x, such as 'log(y) ~ a + C(b)'")
    add("--no-intercept", action="store_true")
    add("--tau", type=numbers, default=[0.5], metavar="0.1,0.5,0.9", help="default 0.5")

    add = parser.add_argument_group("the fit").add_argument
    add("--nu1", type=float, metavar="V", help="hold the penalty on the coefficients here")
    add("--nu2", type=float, metavar="V", help="hold the penalty on the latent matrix here")
    add("--select", choices=RULES, default="pivotal", help="how to choose the penalties")
    add("--folds", type=count, default=5, help="for cv (default 5)")
    add("--block", type=count, default=1, help="periods over which errors depend: cv, theory")
    add("--seed", type=whole, default=0)
    add("--refit", action="store_true", help="also fit without shrinkage (not certified)")
    add("--method", choices=METHODS, default="admm")
    add_worker_options(parser, default=1)

    add_reading_options(parser)

    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--out", type=Path, metavar="DIR", help="write CSV files, proofs and report.html here")


def run(options: argparse.Namespace) -> int:
    model = _model(options)
    if options.out is not None:
        from latentqr.panel.report import export

        export.refuse_overwriting(options.out, options.tau, options.file)
    keys = ("nu1", "nu2", "select", "refit", "method", "folds", "block", "seed", "scheduler")
    try:
        with stdout_to_stderr():
            chosen = {key: getattr(options, key) for key in keys}
            fits = model.fit(options.tau, n_jobs=options.jobs, **chosen)
    except InterruptedFit as stop:
        _print(stop.fits, options.json)
        raise
    try:  # neither a closed pipe nor a full disk may lose the other's output
        if options.out is not None:
            export.write_folder(fits, options.out)
            say(f"the report is {options.out / 'report.html'}")
    finally:
        _print(fits, options.json)
    return SUCCESS if all(fit.solution.status == "optimal" for fit in fits) else NOT_OPTIMAL


def _model(options: argparse.Namespace) -> LatentQuantReg:
    if (options.y is None) == (options.formula is None) or (options.formula and options.x):
        raise ValueError("Give either --y, with --x for any covariates, or --formula.")
    source = options.file, options.entity, options.time
    if options.formula is not None:
        variables, categories = formula.variables(options.formula)
        data, entity, time = read_long(*source, variables, hints(options), categories)
        text = options.formula + " - 1" * options.no_intercept
        return LatentQuantReg(formula.formula_panel(text, data, (entity, time), {}))
    if options.y in options.x:
        raise ValueError(f"{options.y!r} is both the response and a covariate. Take it out of --x.")
    data, entity, time = read_long(*source, [options.y, *options.x], hints(options))
    y, x = data[options.y], data[options.x]
    return LatentQuantReg(frames.from_rows(y, x, entity, time, not options.no_intercept))


def _print(fits: Fits, as_json: bool) -> None:
    if not as_json:
        print(fits.summary())
        return
    dropped = estimates(fits)[0].panel.dropped
    for why, rows in dropped.items():
        say(f"{rows:,} rows dropped: {why}")
    print(to_json({"fits": [_facts(fit) for fit in fits]}))


def _facts(fit: Fit) -> dict[str, Any]:
    """The objective, gap and status are always the convex solution's."""
    facts = {"tau": fit.tau, "nu1": fit.nu1, "nu2": fit.nu2, "params": fit.params.to_dict()}
    facts |= {key: getattr(fit.solution, key) for key in ("rank", "objective", "gap", "status")}
    if fit.refitted:
        facts |= {"refit": "params are not certified", "convex_params": fit.convex.params.to_dict()}
    return facts
