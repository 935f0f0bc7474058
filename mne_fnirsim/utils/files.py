"""Atomic writes, and HDF5 files that carry a kind and a format version."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

PathLike = str | os.PathLike[str]


def check_target(path: PathLike, overwrite: bool) -> Path:
    """Refuse a path that cannot or may not be written."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    return path


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it into place on success."""
    path = check_target(path, overwrite)
    folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
    try:
        yield folder / path.name
        # A writer may add parts beside the file, as FIF does above 2 GB.
        for part in sorted(folder.iterdir(), key=lambda p: p.name == path.name):
            part.replace(path.parent / part.name)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def write_hdf5(
    path: PathLike, kind: str, version: int, *, overwrite: bool
) -> Iterator[h5py.File]:
    """Create a file of one of our formats, atomically."""
    with atomic_path(path, overwrite=overwrite) as temp, h5py.File(temp, "w") as file:
        file.attrs["format"] = f"mne-fnirsim {kind}"
        file.attrs["format_version"] = version
        yield file


@contextmanager
def read_hdf5(path: PathLike, kind: str, newest: int) -> Iterator[h5py.File]:
    """Open a file of one of our formats, of a version up to ``newest``."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no {kind} file at {path}.")
    try:
        with h5py.File(path, "r") as file:
            found = str(file.attrs.get("format", "file of another program"))
            if found != f"mne-fnirsim {kind}":
                raise ValueError(f"{path} is not a saved {kind}: it is a {found}.")
            if (version := int(file.attrs["format_version"])) > newest:
                raise ValueError(
                    f"{path} has {kind} format {version}, and this release reads up "
                    f"to {newest}. Upgrade mne-fnirsim."
                )
            yield file
    except (OSError, KeyError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a saved {kind} ({error}). Save it again."
        ) from error
