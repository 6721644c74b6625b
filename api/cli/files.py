"""The options of every command that reads a user's table."""

import argparse

from latentqr.panel.reading.long import Hints


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where the file is ambiguous").add_argument
    add("--sheet", help="a workbook's sheet, by name or counting from 1")
    add("--encoding", help="such as cp1251, where the file is not Unicode")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--dates", choices=("dmy", "mdy"), help="whether the day or the month comes first")


def hints(options: argparse.Namespace) -> Hints:
    return Hints(options.sheet, options.encoding, options.decimal, options.dates)
