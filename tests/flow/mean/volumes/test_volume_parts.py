"""A part of a volume, read alone, gives the values of the whole."""

import pickle

import h5py
import numpy as np
import pytest
from volume_files import WRITERS, axes_of, box, named, partitioned, probes, swirl, warped

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.parts import Survey

PERIODS = np.array([[0, 0, 1.0]])
PLACES = probes(200) * [0.05, 1, 0.2] + [1.2, 0, 0.8]


def part_of(whole, places=PLACES):
    sent = pickle.dumps(Survey.of(whole.periodic(PERIODS)))
    assert len(sent) < 20_000
    return pickle.loads(sent).load(places)


@pytest.mark.parametrize("centred", [False, True], ids=["points", "cells"])
@pytest.mark.parametrize(
    "kind", ["hdf5", "npz", "xdmf binary", "xdmf rectilinear", "xdmf curved", "pvtu", "pvtu grid", "vtr"]
)
def test_a_part_has_the_values_of_the_whole(bench, kind, centred):
    grid = box(41, 6, 7, stretch=0)
    grid = warped(grid) if kind in ("npz", "xdmf curved", "pvtu") else grid
    if "pvtu" in kind:
        path = partitioned(bench.folder, grid, swirl, centred, kind="hexahedron", count=10)
    else:
        path = WRITERS[kind](bench.folder, grid, swirl, centred)
    whole = bench.load(path, axes=3)
    part = part_of(whole)
    assert abs(part.at(PLACES) - whole.periodic(PERIODS).at(PLACES)).max() < 1e-7
    assert len(part.points) < 0.55 * len(whole.points) or kind == "vtr"
    assert part.ranges.peak_speed == whole.ranges.peak_speed


def test_a_part_keeps_the_decisions_that_its_own_values_would_not_support(bench):
    grid = box(41, 8, 31)[:, :, :-1]
    x, y = grid[..., 0], grid[..., 1]
    fields = named(swirl(grid) * (y > 0.1)[..., None], "uvw") | {"mask": y <= 0.1, "nut": 0.01 * x**2}
    fields |= {"rho": 1 + 0 * x, "p": 1.2 * x - 0.1}  # the pressure is positive in the part, but is not absolute
    whole = bench.load(axes_of(grid) | fields, axes=3, eddy_viscosity="nut").periodic(PERIODS)
    part = part_of(whole)
    assert part.at(PLACES) == pytest.approx(whole.at(PLACES), abs=1e-12) and len(part.points) < len(whole.points) / 2
    assert part.extra_at("nut", PLACES) == pytest.approx(whole.extra_at("nut", PLACES), abs=1e-12)
    assert part_of(whole, PLACES[:0]).at(PLACES[:0]).shape == (0, 5)


@pytest.mark.parallel
def test_ranks_read_their_parts_and_refuse_together(bench, comm, shared_tmp_path):
    survey = None
    if comm.rank == 0:
        survey = Survey.of(bench.load(WRITERS["hdf5"](shared_tmp_path, box(41), swirl), axes=3, outside="refuse"))
    survey, places = comm.bcast(survey), probes()
    places = np.array_split(places[places[:, 0].argsort()], comm.size)[comm.rank]
    part = survey.load(places)
    assert abs(part.at(places, bench.report, comm.allgather)[:, 1:4] - swirl(places)).max() < 1e-3
    places[0, 1] += 5 * (comm.rank == comm.size - 1)
    with pytest.raises(InputError, match="1 of the grid's 400 points"):
        part.at(places, bench.report, comm.allgather)


def test_a_part_of_a_file_of_matlab_7_3_which_stores_its_axes_reversed(bench):
    grid = box(41, 6, 7)
    with h5py.File(bench.folder / "mean.mat", "w") as file:
        for name, values in (axes_of(grid) | named(swirl(grid), "uvw")).items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    whole = bench.load(bench.folder / "mean.mat", axes=3)
    part = part_of(whole)
    assert part.at(PLACES) == pytest.approx(whole.at(PLACES), abs=1e-12) and len(part.points) < len(whole.points) / 2
