"""Time randres beside its peers, on the same operators, cores and libraries, each in fresh processes.

    python -m benchmarks.speed --scale 0.05 --repeats 1     every row, on small operators
    python -m benchmarks.speed sweep million                two rows at full size

Finished runs are kept in the folder, so a second call goes on where the first stopped. @FILE reads arguments from a
file. The exit status is 1 if a run failed; a missed target is only marked.
"""

import argparse
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.measure import MOST_STOLEN
from benchmarks.speed.bench import GRIDS, Bench, Run
from benchmarks.speed.contenders import CONTENDERS
from benchmarks.speed.rows import ROWS, Figure

FLOWS = ("jet", "airfoil")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description=__doc__,
        epilog="rows:\n" + "\n".join(f"  {name:14}{row.__doc__}" for name, row in ROWS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        fromfile_prefix_chars="@",
    )
    parser.convert_arg_line_to_args = lambda line: shlex.split(line, comments=True)
    operators, entries = [*GRIDS, *FLOWS], [f"{row}.{name}" for row in ROWS for name in CONTENDERS]

    def pairs(flag: str, metavar: str, keys: list[str], convert: Callable[[str], object], text: str) -> None:
        def pair(word: str) -> tuple[str, object]:
            key, _, value = word.partition("=")
            if key not in keys or not value:
                raise argparse.ArgumentTypeError(f"{word} is not {metavar} with a known name: see --help")
            return key, convert(value)

        parser.add_argument(flag, type=pair, action="append", default=[], metavar=metavar, help=text)

    parser.add_argument("rows", nargs="*", metavar="ROW", help="default all")
    pairs("--operator", "NAME=FILE", operators, Path, f"a .mat file for one of {', '.join(operators)}")
    pairs("--gains", "NAME=G,G,...", operators, _numbers, "its 3 reference gains at each frequency, the lowest first")
    pairs("--omega", "NAME=W,W,...", list(FLOWS), _numbers, "the frequencies of the jet or the airfoil")
    pairs("--discount", "NAME=BETA", list(FLOWS), float, "and its discount (default 0)")
    pairs("--setting", "ROW.CONTENDER=VALUE", entries, str, "a tolerance or loop count, instead of a search for it")
    races = [entry for entry in entries if entry.partition(".")[0] in ("sweep", *FLOWS)]
    pairs("--sample", "ROW.CONTENDER=W,...", races, _numbers, "run a slow peer at these frequencies, and extrapolate")
    only = [*CONTENDERS, "limits"]
    parser.add_argument("--only", nargs="*", choices=only, metavar="CONTENDER", help=f"of {', '.join(only)}")
    parser.add_argument("--earlier", type=Path, metavar="DIR", help="a checkout of another version, to compare with")
    parser.add_argument("--again", action="store_true", help="repeat runs that are in the cache")
    parser.add_argument("--repeats", type=int, default=3, help="runs for each median (default 3)")
    parser.add_argument("--ranks", type=int, default=2, help="default 2")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the size of the generated operators")
    parser.add_argument("--timeout", type=float, default=3600, help="seconds for one run (default 3600)")
    parser.add_argument("--folder", type=Path, default=Path("build/speed"), help="default build/speed")
    parser.add_argument("--cache", default="runs.json", help="the file of runs in that folder (default runs.json)")
    args = parser.parse_args()
    for name in ("operator", "gains", "omega", "discount", "setting", "sample"):
        setattr(args, name, dict(getattr(args, name)))
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row {', '.join(sorted(unknown))}: choose from {', '.join(ROWS)}")
    for name, path in args.operator.items():
        if not path.is_file():
            parser.error(f"--operator {name}: no file {path}")
        if name in FLOWS and name not in args.omega:
            parser.error(f"--operator {name} needs --omega {name}=W,W,...")
    for name, gains in args.gains.items():
        if len(gains) != 3 * len(args.omega.get(name, [1.0])):
            parser.error(f"--gains {name}: give 3 for each frequency, not {len(gains)} in all")
    return args


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def run_line(run: Run) -> str:
    label = f"{run.contender} {run.setting}".strip()
    if not run:
        return f"| {label} | | | | {run.note} |"
    phases = ", ".join(f"{phase} {seconds:.1f}" for phase, seconds in run["timings"].items())
    details = [run.note, phases + (f", start-up and reading {run['reading']:.1f}" if run.record.get("reading") else "")]
    if "size" in run.record:
        details.append(
            f"{run['size']:,} unknowns, {run['precision']} factors, "
            f"{run['columns_solved']} columns in {run['block_solves']} solves, residual {run['residual']:.0e}"
        )
    if run.record.get("stolen", 0) > MOST_STOLEN:
        details.append(f"DISTURBED: the hypervisor took {run['stolen']:.0%} of the time")
    error = "" if run.error is None else f"{run.error:.0e}"
    return (
        f"| {label} | {run['seconds']:.4g} | {run['memory'] / 1e9:.2f} | {error} | {'; '.join(filter(None, details))} |"
    )


def figure_line(figure: Figure) -> str:
    line = f"- {figure.what}: {figure.value:.3g}"
    if figure.least is None and figure.most is None:
        return line
    target = f"at most {figure.most:g}" if figure.least is None else f"at least {figure.least:g}"
    return f"{line} (target {target}: {'met' if figure.met else 'MISSED'})"


def main() -> int:
    args = parse_arguments()
    bench, failed = Bench(args), False
    print(bench.machine)
    for name in args.rows or ROWS:
        # The programs take turns, so that a machine whose speed drifts treats them alike.
        for repeats in range(1, args.repeats + 1):
            bench.repeats = repeats
            items = list(ROWS[name](bench))
        runs = [item for item in items if isinstance(item, Run)]
        print(f"\n## {name}: {ROWS[name].__doc__}\n")
        print("| program | seconds | GB | gain error | seconds by phase |\n| --- | --- | --- | --- | --- |")
        print(*map(run_line, runs), "", *(figure_line(item) for item in items if isinstance(item, Figure)), sep="\n")
        sys.stdout.flush()
        failed |= any(run.note.startswith("FAILED") for run in runs)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
