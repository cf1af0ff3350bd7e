"""`randres inspect`: show what a file holds."""

import argparse
import json
from typing import Any

from randres_hpc.cli.commands.convert import add_reading_flags

_COUNTED = {
    "not_finite": "NaN or infinite",
    "empty_rows": "empty rows",
    "unit_rows": "unit rows",
    "penalty_rows": "penalty rows",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE[:NAME]", help="an operator, a vector, a mesh or a mean flow")
    parser.add_argument("--json", action="store_true", help="print for a program to read")
    add_reading_flags(parser)


def main(args: argparse.Namespace) -> int:
    from randres_hpc.formats.loading.summary import summarise_file
    from randres_hpc.parallel.runtime.job import launcher_rank

    if launcher_rank() == 0:  # in a job script every rank may run this
        summary = summarise_file(args.file, args.value_type, args.index_base)
        print(json.dumps(summary, indent=2) if args.json else _report(summary))
    return 0


def _report(summary: dict[str, Any]) -> str:
    from randres_hpc.formats.meshes.description import mesh_report

    lines = [f"{summary['file']}: {', '.join(filter(None, (summary['format'], summary['compression'])))}"]
    rows = [["name", "size", "kind", "nonzeros", "values", ""], *map(_row, summary["arrays"])]
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    if summary["arrays"]:
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    elif "mesh" not in summary:
        lines.append("  no numeric array")
    if "mesh" in summary:
        lines += mesh_report(summary["mesh"])
    lines += [f"{key}: {json.dumps(value)}" for key, value in summary["details"].items() if key != "columns" and value]
    if summary["operator"]:
        lines.append(f"operator: {_printable(summary['operator'])}")
    return "\n".join(lines)


def _row(array: dict[str, Any]) -> list[str]:
    if "problem" in array:
        return [_printable(array["name"]), "", "", "", "", array["problem"]]
    values = "" if array["min"] is None else f"{array['min']:.6g}"
    values += f" to {array['max']:.6g}" if array["max"] != array["min"] else ""
    counts = [f"{array[key]:,} {label}" for key, label in _COUNTED.items() if array.get(key)]
    return [
        _printable(array["name"]),
        " × ".join(f"{length:,}" for length in array["shape"]) or "scalar",
        f"{'sparse' if array['sparse'] else 'dense'} {'complex' if array['complex'] else 'real'}",
        f"{array['nonzeros']:,}",
        f"|{values}|" if array["complex"] and values else values,
        "; ".join(filter(None, [array["note"], *counts])),
    ]


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)
