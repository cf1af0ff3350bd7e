"""Run the examples as a user would, and print the times and numbers of docs/gallery.md.

    python benchmarks/gallery.py --jet M09jet.mat --cavity Step_BF.mat --rae-mesh MESH.su2 [EXAMPLE ...]

Each runs in an empty folder, so its time includes its mesh and its base flow. An example whose file is not given is
left out, and so are airfoil-paper and airfoil-turbulent, which are too long.
"""

import argparse
import io
import json
import re
import shlex
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import RANDRES, hardware, measure, stack
from PIL import Image

from randres_hpc import Results, read_results
from randres_hpc.results.plots import style

DOCS = Path(__file__).parents[1] / "docs"
_DOTS_PER_INCH = 140


def gains_and_modes(results: Results) -> list[Figure]:
    return [results.plot_gains(), results.plot_modes()]


@dataclass(frozen=True)
class Example:
    timed: Sequence[str] = ("run",)  # commands, each without its case file
    further: Sequence[str] = ()  # those that only the number needs
    number: Callable[[Path], str] | None = None  # from the folder in which they ran
    figures: Callable[[Results], list[Figure]] = gains_and_modes
    file: tuple[str, str] | None = None  # a third party's: the option that names it, and its key in the case


def gain(folder: str = "results", **place: float) -> Callable[[Path], str]:
    return lambda here: f"σ₁ = {read_results(here / folder).at(**place).gain[0]:.7g}"


def eigenvalue(folder: Path) -> str:
    spectrum = read_results(folder).spectrum
    leading = spectrum.leading()
    return f"growth rate {spectrum.growth_rate[leading]:.7g} at ω = {spectrum.omega[leading]:.7g}"


def loads(here: Path) -> str:
    return "C_l = {lift:z.4f}, C_d = {drag:.4f}".format(**json.loads((here / "loads.json").read_text()))


def sphere_drag(here: Path) -> str:
    return f"C_d = {json.loads((here / 'loads.json').read_text())['drag'] / (np.pi / 4):.4f} on the frontal area"


def peak_growth(here: Path) -> str:
    return "G = {energy_gain:.0f} at t = {time:.1f}".format(**read_results(here / "further").answers["growth"].peak)


def unstable_pole(here: Path) -> str:
    poles = np.linalg.eigvals(np.load(here / "results" / "model.npz")["A"])
    pole = poles[poles.real.argmax()]
    return f"growth rate {pole.real:.4f} at ω = {abs(pole.imag):.4f}"


def buffet(here: Path) -> str:
    return "; ".join(f"{own.name}: {eigenvalue(own)}" for own in sorted(here.glob("further/grid.angle_*")))


def separated_gain(here: Path) -> str:
    """The operator is a Kronecker sum, so its leading gain is that of one line, with the least damped cross mode."""
    from randres_hpc.case.models import ginzburg_landau_3d

    operator, across = ginzburg_landau_3d(), 14**2
    cross_mode = np.linalg.eigh(operator[:across, :across].real.toarray())[1][:, -1]
    basis = np.kron(np.eye(operator.shape[0] // across), cross_mode[:, None])
    line = basis.T @ (operator @ basis)
    exact = 1 / np.linalg.svd((0.05 - 0.65j) * np.eye(len(line)) - line, compute_uv=False)[-1]
    return f"{gain(omega=0.65)(here)}; a dense SVD has {exact:.7g}"


LOADS = ["baseflow --loads loads.json"]
EXAMPLES = {
    "cylinder": Example(further=LOADS, number=loads),
    "cylinder-control": Example(
        ["eigs --near 0 0.74"],
        number=lambda here: eigenvalue(here / "results"),
        figures=lambda results: [results.plot_sensitivity("growth_rate")],
    ),
    "wake-feedback": Example(
        ["reduce --order 8 -o results"],
        number=unstable_pole,
        figures=lambda results: [model.plot() for model in results.answers.values()],
    ),
    "tandem": Example(["mesh", "run"]),
    "sphere": Example(["mesh", "run"], LOADS, sphere_drag, lambda results: [results.plot_modes()]),
    "step": Example(
        further=["growth --time 20 40 80 --peak -o further"],
        number=lambda here: f"{gain(omega=0.47)(here)}; {peak_growth(here)}",
    ),
    "channel": Example(
        further=["eigs --set flow.reynolds=10000 --kz 0 --near 0.004 0.2375 -o further"],
        number=lambda here: f"{gain(omega=0, kz=1.62)(here)}; {eigenvalue(here / 'further')}",
    ),
    "turbulent-channel": Example(
        further=["run --kx 1 --kz 6 --phase-speed 18 -o further"],
        number=gain("further", phase_speed=18),
        figures=lambda results: [results.plot_gain_map(), results.plot_modes(plane="zy")],
    ),
    "swirling-jet": Example(),
    "jet": Example(number=gain(strouhal=0.5), file=("jet", "flow.file")),
    "cavity": Example(file=("cavity", "flow.file")),
    "airfoil": Example(),
    "airfoil-transonic": Example(
        further=["eigs --vary grid.angle=3.3,3.5 --near 0.04 0.33 --modes 1 --tol 1e-4 -o further"], number=buffet
    ),
    "rae2822": Example(further=LOADS, number=loads, file=("rae_mesh", "grid.file")),
    "interaction": Example(
        ["eigs --near 0.1 0 --modes 2"],
        number=lambda here: eigenvalue(here / "results"),
        figures=lambda results: [results.plot_eigenmodes()],
    ),
    "ginzburg-landau": Example(
        ["run --adaptive 0.01"], ["eigs --near 0 0.65 -o further"], lambda here: eigenvalue(here / "further")
    ),
    "ginzburg-landau-periodic": Example(
        number=gain(omega=0.03), figures=lambda results: [results.plot_gains(), results.plot_harmonics()]
    ),
    "ginzburg-landau-3d": Example(number=separated_gain, figures=lambda results: [results.plot_gains()]),
}


def seconds_of(name: str, command: str, here: Path, args: argparse.Namespace) -> float:
    verb, *options = shlex.split(command)
    if verb == "mesh":
        return measure([*RANDRES, "mesh", f"{name}.geo"], cwd=here).seconds
    if file := EXAMPLES[name].file:
        options += ["--set", f"{file[1]}={getattr(args, file[0]).resolve()}"]
    return measure([*RANDRES, verb, f"{name}.toml", *options], args.ranks, cwd=here).seconds


def draw(name: str, here: Path, docs: Path) -> None:
    """The product's own figures, side by side, with few colours to keep the file small."""
    parts = []
    for figure in EXAMPLES[name].figures(read_results(here / "results")):
        with style.styled():
            pixels = io.BytesIO()
            figure.savefig(pixels, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight", pad_inches=0.08)
        parts.append(Image.open(pixels))
    whole = Image.new("RGB", (sum(part.width for part in parts), max(part.height for part in parts)), "white")
    left = 0
    for part in parts:
        whole.paste(part, (left, (whole.height - part.height) // 2))
        left += part.width
    folder = docs / "images" / "gallery"
    folder.mkdir(parents=True, exist_ok=True)
    whole.quantize().save(folder / f"{name}.png", optimize=True)


def write_time(name: str, seconds: float, docs: Path) -> None:
    """In place of the first "(N s)" under the example's heading."""
    page = docs / "gallery.md"
    pattern = rf"(^### {name}\n[^#]*?\()\d+ s\)"
    text, count = re.subn(pattern, rf"\g<1>{max(seconds, 1):.0f} s)", page.read_text("utf-8"), flags=re.MULTILINE)
    if count != 1:
        raise SystemExit(f"{page} has no time for {name}")
    page.write_text(text, "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="EXAMPLE", help=f"default all: {', '.join(EXAMPLES)}")
    parser.add_argument("--jet", type=Path, help="M09jet.mat, from BaseFlows/ of github.com/LinStab2D/LinStab2D")
    parser.add_argument("--cavity", type=Path, help="Step_BF.mat, from the same folder")
    parser.add_argument("--rae-mesh", type=Path, help="mesh_RAE2822_turb.su2, from github.com/su2code/Tutorials")
    parser.add_argument("--ranks", type=int, default=2, help="default: 2")
    parser.add_argument("--times-only", action="store_true", help="leave out the numbers, and the runs that they need")
    parser.add_argument("--write-times", action="store_true", help="put the times into the page")
    parser.add_argument("--draw", action="store_true", help="replace the page's pictures")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder of the page (default: the checkout's)")
    args = parser.parse_args()
    if unknown := set(args.names) - set(EXAMPLES):
        parser.error(f"no such example: {', '.join(unknown)}")

    measure([*RANDRES, "compile"])  # so that no example's time includes that
    print(f"--ranks {args.ranks} on {hardware()}; {stack()}\n\n| example | seconds | number |\n| --- | ---: | --- |")
    for name in args.names or EXAMPLES:
        example = EXAMPLES[name]
        if example.file and getattr(args, example.file[0]) is None:
            print(f"| {name} | | left out: it needs --{example.file[0].replace('_', '-')} |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            here, number = Path(folder), ""
            measure([*RANDRES, "example", name], cwd=here)
            seconds = sum(seconds_of(name, command, here, args) for command in example.timed)
            if example.number and not args.times_only:
                for command in example.further:
                    seconds_of(name, command, here, args)
                number = example.number(here)
            print(f"| {name} | {seconds:.1f} | {number} |", flush=True)
            if args.write_times:
                write_time(name, seconds, args.docs)
            if args.draw:
                draw(name, here, args.docs)
    return 0


if __name__ == "__main__":
    sys.exit(main())
