"""`latentqr study`."""

import argparse
from pathlib import Path

import pandas as pd

from latentqr.cli.common import NOT_OPTIMAL, SUCCESS, add_worker_options, count, names, say, whole
from latentqr.cli.files import add_reading_options, hints
from latentqr.oracle.writing import write_whole
from latentqr.panel.data import Panel
from latentqr.panel.reading.frames import from_rows
from latentqr.panel.reading.labels import require_order
from latentqr.panel.reading.long import long_form, long_table
from latentqr.panel.reading.names import joins, rejoined
from latentqr.panel.report.export import refuse_overwriting, write_folder
from latentqr.panel.report.figures import png
from latentqr.reference.text import table
from latentqr.validation.studies import coverage, paper_tables, pricing, returns, theorems
from latentqr.validation.studies.replication import Setting


def configure(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", required=True, metavar="STUDY")
    for name, summary, reps in (
        ("tables", "every row of Tables 1 and 2; it resumes from --out", 100),
        ("theorems", "errors against size, beside the theorems' rates", 10),
        ("coverage", "how often infer's intervals cover; it resumes from --out", 100),
        ("assets", "the asset pricing analysis, on French's portfolios or your file", None),
    ):
        study = studies.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        study.add_argument("--out", type=Path, default=Path(f"latentqr-{name}"), metavar="DIR")
        add_worker_options(study, default=-1)
        if reps:
            study.add_argument("--reps", type=count, default=reps, help=f"default {reps}")
            study.add_argument("--seed", type=whole, default=0)
        if name == "tables":
            study.add_argument(
                "--taper",
                action="store_true",
                help="give --reps to the smallest panels, and fewer to the larger ones",
            )
        if name == "coverage":
            study.add_argument(
                "--rows",
                type=names,
                metavar="NAME,NAME",
                help="designs, sizes or rows (default all)",
            )
    add = study.add_argument_group("your own data, in long form").add_argument
    add("--file", type=Path)
    add("--y", metavar="COL", help="the period's return")
    add("--x", type=names, metavar="COL,COL", help="characteristics at the period's end")
    add("--entity", metavar="COL")
    add("--time", metavar="COL")
    add("--market", metavar="COL", help="the market's return (default: the mean return)")
    add_reading_options(study)


def run(options: argparse.Namespace) -> int:
    options.out.mkdir(parents=True, exist_ok=True)
    studies = {"tables": _tables, "theorems": _theorems, "coverage": _coverage, "assets": _assets}
    code = studies[options.study](options)
    say(f"results are in {options.out}")
    return code


def _tables(options: argparse.Namespace) -> int:
    workers = options.jobs, options.scheduler
    summaries = paper_tables.reproduce(
        options.out, options.reps, options.seed, *workers, taper=options.taper
    )
    solves, missed = (sum(row[key] for row in summaries.values()) for key in ("solves", "missed"))
    text = (
        "# Tables 1 and 2\n\nEach cell is our mean (its Monte Carlo standard error) / the paper's "
        f"figure.\nIn all, {missed} of {solves:,} solves missed a gap of {Setting.tol:g}.\n\n"
        f"{paper_tables.markdown(summaries)}"
    )
    write_whole(options.out / "tables.md", text)
    print(text)
    return NOT_OPTIMAL if missed else SUCCESS


def _theorems(options: argparse.Namespace) -> int:
    rows = theorems.measure(
        options.reps, options.seed, options.jobs, options.scheduler, theorems.SIZES
    )
    write_whole(options.out / "errors.csv", rows.to_csv(index=False))
    write_whole(options.out / "theorems.png", png(theorems.figure(rows)))
    slopes = theorems.slopes(rows).round(2)
    print(table([list(slopes.columns), [], *slopes.to_numpy().tolist()], left=2))
    return SUCCESS


def _coverage(options: argparse.Namespace) -> int:
    chosen = coverage.settings(options.rows, options.seed)
    rows = coverage.measure(chosen, options.out, options.reps, options.jobs, options.scheduler)
    write_whole(options.out / "coverage.csv", rows.to_csv(index=False))
    write_whole(options.out / "coverage.md", text := coverage.markdown(rows))
    print(text, end="")
    return SUCCESS


def _assets(options: argparse.Namespace) -> int:
    columns = options.y, options.x, options.entity, options.time
    if options.file is None and not any(columns):
        frame, market = returns.french()
        panel = returns.from_returns(frame, market)
        say("this is 30 portfolios from Kenneth French's data library, not the paper's stocks")
    elif options.file is None or not all(columns):
        raise ValueError("Your own data needs all of --file, --y, --x, --entity and --time.")
    else:
        if str(options.file) != "-":
            refuse_overwriting(options.out, pricing.TAUS, options.file)
        panel, market = _own_data(options)
    analysis = pricing.analyse(panel, market, options.jobs, options.scheduler)
    write_folder(analysis.chosen, options.out)
    write_whole(options.out / "assets.png", png(pricing.figure(analysis)))
    cells = analysis.table().map(lambda value: "" if pd.isna(value) else f"{value:.3g}")
    print(table([["tau", *cells.columns], [], *cells.reset_index().to_numpy().tolist()]))
    proved = all(fit.solution.status == "optimal" for fit in (*analysis.chosen, *analysis.light))
    return SUCCESS if proved else NOT_OPTIMAL


def _own_data(options: argparse.Namespace) -> tuple[Panel, pd.Series]:
    market = options.market or options.y
    pair, given = (options.entity, options.time), hints(options)
    wanted = [options.y, market, *options.x, *joins(options.x)]
    cells = long_table(options.file, *pair, wanted, given)
    x = rejoined(options.x, cells.header)
    data, entity, time = long_form(cells, *pair, [options.y, market, *x], given)
    require_order(time, "the study, which lags each characteristic")
    panel = from_rows(data[options.y], data[x], entity, time, intercept=False)
    means = data[market].groupby(time.cat.codes).mean().set_axis(panel.periods)
    return returns.lagged(panel), means
