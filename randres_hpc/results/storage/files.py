"""What all files of a results folder share: a format version, and atomic writing."""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

import h5py
import numpy as np

from randres_hpc.errors import InputError, RandresError
from randres_hpc.scratch import TEMPORARY_SUFFIX, has_died_here, whole_file, whole_stream
from randres_hpc.version import NEWEST_FORMAT_VERSION

FORMAT_VERSION = 1
# A process on another node cannot be asked whether it lives, but none pauses this long within one file.
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600
_MAPPED_FROM_BYTES = 32 << 20  # smaller arrays are read at once, since each map keeps a file open


class DamagedFileError(InputError):
    """A file of the folder cannot be read."""


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    """A new HDF5 file that appears at `path` once whole. HDF5 sees only a stream, so it takes no lock."""
    with whole_stream(path) as stream, h5py.File(stream, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        yield file


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """An HDF5 file of ours, opened without a lock. Whatever is missing from it is reported as damage."""
    with mapping(path) as (file, _):
        yield file


@contextmanager
def mapping(path: Path) -> Iterator[tuple[h5py.File, Callable[[Any], np.ndarray]]]:
    """Like `reading`, with a function that gives a dataset as an array, of which only the parts in use are read."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            check_version(file.attrs["format_version"], path)
            yield file, partial(_mapped, stream)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise DamagedFileError(f"{path} is damaged or is not a randres file ({error})") from error


def _mapped(stream: BinaryIO, dataset: Any) -> np.ndarray:
    """A memory map of a large dataset. It outlives the file, and changes to it do not reach the file."""
    offset = dataset.id.get_offset() if dataset.nbytes >= _MAPPED_FROM_BYTES else None
    for mode in () if offset is None else ("c", "r"):  # a system may refuse a writable map larger than its memory
        with suppress(OSError):
            return np.asarray(np.memmap(stream, dataset.dtype, mode, offset, dataset.shape))  # type: ignore[call-overload]
    return dataset[()]


def check_version(version: int, path: Path) -> None:
    if version > NEWEST_FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this randres reads up to {NEWEST_FORMAT_VERSION}: "
            "upgrade randres-hpc"
        )


def to_json(content: Mapping[str, Any], indent: int | None = None) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return os.fspath(value)

    return json.dumps(content, default=plain, indent=indent)


def versioned_json(**content: Any) -> str:
    return to_json({"format_version": FORMAT_VERSION, **content}, indent=2) + "\n"


def read_json(path: Path, *keys: str, **defaults: Any) -> list[Any] | None:
    """These entries of a JSON file of ours and then those that it may lack, or None if there is no such file."""
    try:
        content = json.loads(path.read_bytes())
        check_version(content["format_version"], path)
        return [content[key] for key in keys] + [content.get(*entry) for entry in defaults.items()]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(f"{path} is damaged or is not a randres file ({error})") from error


def write_text(path: Path, text: str, durable: bool = True) -> None:
    with whole_file(path, durable) as temporary:
        temporary.write_text(text, encoding="utf-8")


def create_unless_there(path: Path, text: str, durable: bool = True) -> None:
    """Write a file unless it exists. A hard link, unlike a rename, lets the first of several jobs win, on NFS too."""
    draft = path.with_name(f".{path.name}.{uuid4().hex}")
    write_text(draft, text, durable)
    try:
        os.link(draft, path)
    except FileExistsError:
        pass
    except OSError:  # a file system without hard links
        if not path.exists():
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot make the folder {folder}: a file is in the way; choose another name") from error
    except OSError as error:
        raise RandresError(f"cannot make the folder {folder}: {error.strerror}") from error
    return folder


def remove_files(folder: Path, *patterns: str) -> None:
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        path.unlink(missing_ok=True)


def remove_stale_temporaries(folder: Path | str) -> None:
    """Remove the temporaries whose writer is gone, and leave those that a fellow job may still be writing."""
    for path in Path(folder).glob(f".*.[0-9]*{TEMPORARY_SUFFIX}"):
        with suppress(OSError):  # a fellow job got there first, or the file is not ours to remove
            if has_died_here(path.stem) or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                path.unlink()
