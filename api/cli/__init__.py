"""The command line. Each command is a module with `configure` and `run`."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from latentqr.cli.common import BAD_INPUT, INTERRUPTED, NOT_OPTIMAL, say
from latentqr.oracle.signals import exit_on_termination

_COMMANDS = {
    "demo": "show slopes with intervals, and one fit by the fast ADMM and by CVXPY",
    "fit": "slopes with intervals, and the penalised fit, from a file in long form",
    "check": "judge an answer file against a problem file",
    "conform": "run your solver's program on the corpus, and judge every answer",
    "simulate": "run one of the paper's simulations",
    "study": "reproduce the paper: its tables, its theorems or its asset pricing",
    "bench": "measure how the four methods scale, or the table of speed targets",
    "sweep": "solve thousands of random hard problems, and recheck every proof",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    try:
        with exit_on_termination():
            return _run(sys.argv[1:] if arguments is None else list(arguments))
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="latentqr", description="Latent panel quantile regression, with a proof."
    )
    parser.add_argument("--version", action="version", version=f"latentqr {version('latentqr')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:  # load only what this command needs
            module = import_module(f"latentqr.cli.{name}")
            module.configure(command)
    options = parser.parse_args(arguments)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any label, on any console
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            code = int(module.run(options))
            sys.stdout.flush()
            return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_OPTIMAL
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}. Check the path and its permissions."
            if error.filename else f"error: {error}")  # fmt: skip
    except (ValueError, MemoryError, ImportError) as error:
        say(f"error: {error}")
    return BAD_INPUT
