"""Looking at figures and at ParaView's files."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg


def colours(figure, axes, *places):
    figure.set_dpi(80)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
    found = [pixels[int(row), int(column)] for column, row in axes.transData.transform(places)]
    return ["red" if r > b + 20 else "blue" if b > r + 20 else "white" if r > 250 else "grey" for r, _, b in found]


def crowded_labels(figure):
    """The pairs of labels of a colour bar that touch."""
    FigureCanvasAgg(figure).draw()
    bars = [bar for axes in figure.axes for bar in axes.child_axes]
    assert bars
    pairs = [pair for bar in bars for pair in combinations(bar.get_yticklabels(), 2)]
    return [(one, other) for one, other in pairs if one.get_window_extent().overlaps(other.get_window_extent())]


def read_vtk(path):
    """The points, the arrays on them, and the size of each cell as VTK measures it."""
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    reader = xml.vtkXMLPUnstructuredGridReader() if str(path).endswith(".pvtu") else xml.vtkXMLUnstructuredGridReader()
    sizes = vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    mesh = sizes.GetOutput()
    data = mesh.GetPointData()
    arrays = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)).copy() for i in range(data.GetNumberOfArrays())}
    size = sum(vtk_to_numpy(mesh.GetCellData().GetArray(name)) for name in ("Length", "Area", "Volume"))
    return vtk_to_numpy(mesh.GetPoints().GetData()).copy(), arrays, size
