"""What the commands of a `TabulatedTask` share: their flags, their printed table and their exit status."""

import argparse
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from randres_hpc.cli.options import add_case_arguments
from randres_hpc.cli.results_options import MOST_ROWS, table_lines
from randres_hpc.errors import TOLERANCE_NOT_MET, RandresError
from randres_hpc.reporter import shown_path

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal
    from randres_hpc.results.answers import Answers

_COMMON = ("kx", "kz", "tol", "solver", "preconditioner", "precision", "out_of_core", "groups", "store_modes", "output")


def add_common_arguments(parser: argparse.ArgumentParser, *settings: str) -> None:
    """The flags of the system, the solver and the folder, and those of these further settings."""
    add_case_arguments(parser, (*_COMMON, *settings))


def finish(
    answers: "Answers", terminal: "Terminal", formats: Mapping[str, str], summary: str = "", rows: int = MOST_ROWS
) -> int:
    """Print these columns in these formats, after kx and kz if they are not zero, and return the exit status."""
    from randres_hpc.cli.terminal import duration

    if answers:
        took = f"{duration(time.monotonic() - terminal.started)}; results in {shown_path(answers.folder)}"
        table = answers.table
        lines = table_lines(table, {name: ".5g" for name in ("kx", "kz") if table[name].any()} | dict(formats), rows)
        terminal.show("\n".join(["", *lines, "", *filter(None, [summary]), took]))
    for warning in answers.warnings:
        terminal.warn(warning)
    if answers.failures:
        raise RandresError(answers._failure_summary)
    return TOLERANCE_NOT_MET if answers.warnings else 0
