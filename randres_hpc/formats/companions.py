"""The further files whose bytes are read with a file of arrays."""

from pathlib import Path

from randres_hpc.formats.input_file import InputFile, is_hdf5


def companions_of(source: InputFile) -> list[Path]:
    if not is_hdf5(source):
        return []
    from randres_hpc.formats.hdf5_links import linked_files  # h5py is slow to load, and may start MPI

    return linked_files(source)
