"""`--vary`, which a command gets from `add_vary` and the decorator `varying`."""

import argparse
import functools
from typing import Any

from randres_hpc.cli.options import case_from
from randres_hpc.cli.parallel import Work
from randres_hpc.errors import InputError, RandresError


def add_vary(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        metavar="KEY=VALUES",
        help="repeat for these values of a number of the case: START:STOP:COUNT, START:STOP:COUNT:log or 1,2,5",
    )


def varying(work: Work) -> Work:
    """Decorate a command's work, below `on_all_ranks`. The work must take its case from `case_from`."""

    @functools.wraps(work)
    def at_each_value(args: argparse.Namespace, comm: Any, terminal: Any) -> int:
        if not args.vary:
            return work(args, comm, terminal)
        from randres_hpc.case.variation import parse_vary
        from randres_hpc.vary import vary

        if len(args.vary) > 1:
            raise InputError("--vary takes one key: run the command once for each value of the other, with --set")
        name, values = parse_vary(args.vary[0])
        args.defaults = vars(args).get("defaults", {}) | {name: values[0]}

        def analyse(case: Any) -> int:
            return work(argparse.Namespace(**vars(args), varied_case=case), comm, terminal)

        statuses, failure = vary(case_from(args, comm), name, values, analyse, comm, terminal)
        if failure:
            raise RandresError(failure)
        return max(statuses.values())

    return at_each_value
