"""Parse the command line, run one command, and turn its outcome into one message and an exit status."""

import argparse
import io
import os
import re
import sys
from collections.abc import Collection, Sequence
from typing import NoReturn

from randres_hpc.cli.process import fail, imported, outlive_readers
from randres_hpc.errors import InputError
from randres_hpc.version import __version__

COMMANDS = {
    "run": "resolvent gains and modes of an operator or a case, over frequencies",
    "eigs": "eigenvalues, with direct and adjoint modes, near given shifts",
    "critical": "the value of a parameter at which a flow turns unstable; neutral curves",
    "respond": "transfer functions from actuators to sensors, or the exact response to a forcing",
    "reduce": "a balanced state-space model from actuators to sensors, for control design",
    "growth": "optimal transient growth, with its initial and final states, over time",
    "estimate": "memory, time, disk and a layout for a run, before anything is factored",
    "example": "write an example case file here",
    "mesh": "run a Gmsh script, and write its mesh",
    "check": "what a case's flow does at each boundary, and what is wrong with it",
    "baseflow": "compute and store the steady flow of a case",
    "build": "store the linearized operator of a case",
    "inspect": "show what a file holds",
    "convert": "write arrays in another file format",
    "compare": "gain errors and mode similarities between two results folders, or with your SPOD modes",
    "plot": "pictures of a results folder",
    "export": "modes and base flow for ParaView or MATLAB",
    "compile": "compile the solvers' kernels ahead of the first run",
    "doctor": "show and try the MPI, PETSc and solvers in use",
}
_NUMBER = re.compile(r"-\.?\d|-pi\b")


class Parser(argparse.ArgumentParser):
    """A parser that raises InputError, so that many ranks give one message, and takes `-2:2:9` as a value."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")

    def _parse_optional(self, arg_string: str):  # type: ignore[no-untyped-def]  # differs between Python versions
        return None if _NUMBER.match(arg_string) else super()._parse_optional(arg_string)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    outlive_readers()
    if isinstance(sys.stdout, io.TextIOWrapper):  # as stderr does already, where the locale lacks a character
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(words)
    except (Exception, KeyboardInterrupt) as error:
        return fail(error, debug="--debug" in words)


def _dispatch(words: list[str]) -> int:
    arguments = [word for word in words if word != "--debug"]
    if not arguments or arguments[0].startswith("-"):
        overview = _overview()
        overview.parse_args(arguments)
        overview.print_help()
        return 0
    from randres_hpc.settings.schema import nearest

    name = arguments[0]
    if name not in COMMANDS:
        is_file = os.path.isfile(name.partition(":")[0])
        advice = f"did you mean 'randres run {name}'?" if is_file else nearest(name, COMMANDS)
        raise InputError(f"unknown command '{name}': {advice}")
    command = imported(f"randres_hpc.cli.commands.{name}")
    parser = Parser(prog=f"randres {name}", description=COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    parser.add_argument("--debug", action="store_true", help="show a traceback with an error")
    own, petsc_options = _split_petsc_options(arguments[1:]) if parser.get_default("petsc") else (arguments[1:], [])
    for word in arguments[1:]:
        # Else "-power_iterations 2" would pass as PETSc's, and "-omega 1" as "-o mega".
        if (meant := "-" + word.replace("_", "-")) in parser._option_string_actions and word.startswith("-"):
            raise InputError(f"unknown argument '{word}': did you mean '{meant}'?")
    namespace = argparse.Namespace(argv=words, petsc_options=petsc_options)
    args, unknown = parser.parse_known_args(own, namespace)
    if unknown:
        hint = f": {_flag_advice(unknown[0], parser._option_string_actions)}" if unknown[0].startswith("-") else ""
        raise InputError(f"unknown argument '{unknown[0]}'{hint}")
    return int(command.main(args))


def _flag_advice(word: str, flags: Collection[str]) -> str:
    from randres_hpc.settings.schema import nearest

    flag = word.partition("=")[0]
    if "--set" in flags:
        from randres_hpc.case.file import keys_in_tables

        if keys := keys_in_tables(flag.lstrip("-").replace("-", "_").rpartition(".")[2]):
            return "did you mean " + " or ".join(f"'--set {key}=VALUE'" for key in keys) + "?"
    return nearest(flag, flags)


def _split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Separate our words from PETSc's options, which have one dash, an underscore and at most one value."""
    own: list[str] = []
    petsc: list[str] = []
    takes_value = False
    for word in words:
        is_petsc_name = re.fullmatch(r"-[a-z]+_\w+|-info", word) is not None
        is_value = takes_value and (not word.startswith("-") or _NUMBER.match(word))
        (petsc if is_petsc_name or is_value else own).append(word)
        takes_value = is_petsc_name
    return own, petsc


def _overview() -> Parser:
    listing = "\n".join(f"  {name:<10}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog="randres",
        usage="randres COMMAND [options]",
        description=f"Resolvent analysis of fluid flows, in parallel.\n\ncommands:\n{listing}",
        epilog="'randres COMMAND --help' describes one command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"randres-hpc {__version__}")
    return parser
