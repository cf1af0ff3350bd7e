"""A study of scaling.py as a Markdown table and as a picture."""

from pathlib import Path

import numpy as np

from randres_hpc.results.plots.saving import save
from randres_hpc.results.plots.style import COLOURS, PAGE_WIDTH, new_figure, styled

PHASES = ("analyse", "factor", "solve", "svd", "other")


def phase_seconds(run: dict) -> list[float]:
    named = [run["phases"].get(name, 0.0) for name in PHASES[:-1]]
    return [*named, run["seconds"] - sum(named)]


def table(study: dict) -> str:
    header = ["unknowns", "ranks", "groups", "total, s", *PHASES, "speed-up", "GB, first rank", "GB, most on another"]
    header += ["messages between nodes", "their MB"]
    rows = [header, ["---:"] * len(header)]
    for run in study["runs"]:
        first, *others = run["peak_bytes"]
        times = [f"{seconds:.1f}" for seconds in (run["seconds"], *phase_seconds(run))]
        memory = [f"{first / 1e9:.2f}", f"{max(others) / 1e9:.2f}" if others else ""]
        layout = [f"{run['unknowns']:,}", run["ranks"], run["groups"]]
        traffic = [f"{run['messages']:,}", f"{run['bytes'] / 1e6:.1f}"] if "bytes" in run else ["", ""]
        rows.append([*layout, *times, f"{run['speedup']:.2f}", *memory, *traffic])
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


@styled()
def draw(study: dict, path: Path) -> None:
    runs, grouped = study["runs"], study["kind"] == "groups"
    figure, ((time, efficiency, memory),) = new_figure(PAGE_WIDTH * max(1, len(runs) / 7), 2.7, columns=3)
    places = np.arange(len(runs))

    seconds = np.array([phase_seconds(run) for run in runs])
    for number, (name, colour) in enumerate(zip(PHASES, (*COLOURS[1:5], "0.7"), strict=True)):
        time.bar(places, seconds[:, number], 0.6, bottom=seconds[:, :number].sum(axis=1), color=colour, label=name)
    time.set(ylabel="wall time, s", ylim=(0, 1.4 * seconds.sum(axis=1).max()))
    time.legend(ncol=2, loc="upper center", fontsize=7, handlelength=1)

    efficiency.axhline(1, color="0.6", linestyle="--")
    efficiency.plot(places, [run["efficiency"] for run in runs], "o" if grouped else "o-", color=COLOURS[0])
    efficiency.set(ylabel="parallel efficiency", ylim=(0, 1.15 * max(run["efficiency"] for run in runs)))

    for place, run in zip(places, runs, strict=True):
        first, *others = np.array(run["peak_bytes"]) / 1e9
        (rest,) = memory.plot([place] * len(others), others, "_", color=COLOURS[1], markersize=10)
        (root,) = memory.plot(place, first, "o", color=COLOURS[0], markersize=4)
    memory.legend([root, rest], ["first rank", "other ranks"], loc="upper right", fontsize=7)
    memory.set(ylabel="peak memory of a rank, GB", ylim=(0, 1.3e-9 * max(max(run["peak_bytes"]) for run in runs)))

    labels = [f"{run['ranks']}/{run['groups']}" if grouped else str(run["ranks"]) for run in runs]
    for axes in (time, efficiency, memory):
        axes.set(xticks=places, xticklabels=labels, xlim=(-0.6, len(runs) - 0.4))
        axes.set_xlabel("ranks / groups" if grouped else "ranks")
    size = f"{runs[0]['unknowns']:,} unknowns" + (" at first" if study["kind"] == "weak" else "")
    figure.suptitle(f"{'Group' if grouped else study['kind'].title()} scaling, {size}; {study['stack']}")
    save(figure, path)
