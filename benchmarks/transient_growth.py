"""Transient growth at the default settings of a line, beside a spectral code.

python benchmarks/transient_growth.py             # the whole table; the status is 1 if a row is off by over 1e-4
python benchmarks/transient_growth.py pipe        # the rows whose names hold this word
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from parallel_flows import Row, Tables, line, main

from randres_hpc import growth

# The flow, Re, (k_x, k_z), the peak's G and time, and G₁ and G₂ at another time. By a spectral code.
REFERENCE = (
    ("Poiseuille", 1000, (0, 2.044), (196.1745, 75.700), 20, (71.03077, 48.48233)),
    ("Poiseuille", 5000, (0, 2.044), (4896.948, 379.08), 100, (1750.151, 1189.153)),
    ("Poiseuille", 1000, (1, 0), (6.832341, 10.631), 5, (3.952728, 2.348313)),
    ("Poiseuille", 3000, (1, 0), (20.37232, 15.211), 10, (14.77993, 7.396546)),
    ("Poiseuille", 1000, (1, 1), (28.12006, 15.607), 10, (19.97642, 13.32960)),
    ("Couette", 1000, (0.035, 1.6), (1184.565, 116.89), 50, (587.6247, 80.40379)),
    ("Couette", 1000, (0, 1.66), (1165.950, 138.44), 50, (560.6674, 84.71344)),
    ("pipe", 1000, (0, 1), (72.39681, 48.777), 20, (41.24496, 2.887027)),
    ("pipe", 2000, (1, 1), (90.56574, 18.430), 10, (42.11021, 7.004437)),
)


def tables_of(flow: str, reynolds: float) -> Tables:
    if flow == "pipe":
        return line([0, 1], profile="poiseuille", reynolds=reynolds, axisymmetric=True)
    if flow == "Couette":
        return line([-1, 1], {"bottom": "moving-wall", "top": "moving-wall"}, profile={"u": "y"}, reynolds=reynolds)
    return line([-1, 1], profile="poiseuille", reynolds=reynolds)


def peak_and_gains(tables: Tables, kx: float, kz: float, time: float, case: Path) -> Sequence[complex]:
    found = growth(case, time, peak=True, kx=kx, kz=kz, modes=2, **tables)
    return [found.peak["energy_gain"], found.peak["time"], *found.select(time=time).energy_gain]


def rows() -> Iterator[Row]:
    for flow, reynolds, (kx, kz), peak, time, gains in REFERENCE:
        compute = partial(peak_and_gains, tables_of(flow, reynolds), kx, kz, time)
        yield Row(f"{flow}, Re {reynolds}, ({kx}, {kz}): peak, its time, G at {time}", compute, [*peak, *gains])


if __name__ == "__main__":
    raise SystemExit(main(rows, __doc__))
