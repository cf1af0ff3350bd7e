"""`randres example`: write a case file to start from."""

import argparse
from importlib import resources
from pathlib import Path

from randres_hpc.errors import InputError
from randres_hpc.scratch import whole_file
from randres_hpc.settings.schema import nearest

_KINDS = ("toml", "geo", "py")  # of the files of one example
_FIRST_COMMANDS = ("#   randres run", "#   randres mesh", "#   randres eigs", "#   randres reduce")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="the example to write here as NAME.toml; with none, list them")
    parser.add_argument("--overwrite", action="store_true", help="replace a NAME.toml that differs")


def main(args: argparse.Namespace) -> int:
    files = {file.name: file for file in (resources.files("randres_hpc") / "cases").iterdir()}
    examples = {name[:-5]: file.read_text(encoding="utf-8") for name, file in files.items() if name.endswith(".toml")}
    if args.name is None:
        for name, text in sorted(examples.items()):
            print(f"{name:26}{text.splitlines()[0].lstrip('# ')}")
        return 0
    name = args.name.removesuffix(".toml")
    if name not in examples:
        raise InputError(f"there is no example '{args.name}': {nearest(name, sorted(examples))}")
    contents = {Path(own): files[own].read_bytes() for kind in _KINDS if (own := f"{name}.{kind}") in files}
    for path, content in contents.items():
        if path.exists() and not args.overwrite and (not path.is_file() or path.read_bytes() != content):
            raise InputError(f"{path} exists and differs from the example: move it away, or pass --overwrite")
    for path, content in contents.items():
        with whole_file(path) as temporary:
            temporary.write_bytes(content)
    command = next(line for line in examples[name].splitlines() if line.startswith(_FIRST_COMMANDS))
    print(f"wrote {' and '.join(map(str, contents))}; next: {command.lstrip('# ')}")
    return 0
