"""Long studies in pieces that fit a batch job."""

import argparse
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from randres_hpc.errors import RandresError

Step = TypeVar("Step")


def add_resume_arguments(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("-o", dest="folder", type=Path, default=folder, help=f"results and figures (default {folder})")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no further step after this long")
    parser.add_argument("--debug", action="store_true", help="show a traceback with an error")


def paced(steps: Sequence[Step], minutes: float, agreed: Callable[[bool], bool] = bool) -> Iterator[Step]:
    """The steps, at least one of them, until the time is up. `agreed` gives all ranks one answer."""
    end = time.monotonic() + 60 * minutes
    for done, step in enumerate(steps):
        if done and agreed(time.monotonic() >= end):
            raise RandresError(f"--minutes is up with {len(steps) - done} steps left: repeat the command to go on")
        yield step
