"""A bounded folder of results on disk, safe to share between processes."""

import hashlib
import io
import os
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import h5py
import numpy as np
import platformdirs

from ..utils.checks import check_number
from ..utils.files import PathLike, atomic_path
from ..utils.log import logger

_SUFFIX = ".light.h5"
OPTODES = "optodes/"
_DAY = 86400.0


def cache_folder() -> Path:
    """Give the folder of cached forward models, which is safe to delete.

    Returns
    -------
    folder : Path
        ``MNE_FNIRSIM_CACHE`` if it is set, and otherwise the user's cache folder.

    Examples
    --------
    >>> from mne_fnirsim.light import cache_folder
    >>> megabytes = sum(f.stat().st_size for f in cache_folder().glob("*.h5")) / 1e6
    """
    folder = os.environ.get("MNE_FNIRSIM_CACHE")
    return Path(folder or platformdirs.user_cache_dir("mne-fnirsim")).expanduser()


def make_key(*parts: Any) -> str:
    """Hash arrays, numbers and strings."""
    digest = hashlib.sha256()
    for part in map(np.asarray, parts):
        digest.update(f"{part.dtype.str}{part.shape}".encode() + part.tobytes())
    return digest.hexdigest()[:32]


class Cache:
    """Named arrays by key. Each entry is an HDF5 file with a checksum at its end.

    A key may start with `OPTODES`, the subfolder for single optodes' light.
    """

    def __init__(self, where: bool | PathLike) -> None:
        self.folder: Path | None = None
        if isinstance(where, str | os.PathLike):
            self.folder = Path(where).expanduser()
        elif where:
            self.folder = cache_folder()
        self._writable = self.folder is not None
        size = os.environ.get("MNE_FNIRSIM_CACHE_GB", "2")
        try:
            self._limit = 1e9 * check_number(float(size), "size", low=0)
        except ValueError:
            raise ValueError(
                f"MNE_FNIRSIM_CACHE_GB is {size!r}. Set it to a number of gigabytes."
            ) from None

    def holds(self, key: str) -> bool:
        """Tell whether an entry is there just now, whole or not."""
        with suppress(OSError):
            return self.folder is not None and (self.folder / (key + _SUFFIX)).exists()
        return False

    def read(self, key: str) -> dict[str, np.ndarray] | None:
        """Give an entry, or None if it is missing or damaged."""
        if self.folder is None:
            return None
        path = self.folder / (key + _SUFFIX)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if content[-4:] != _checksum(key, memoryview(content)[:-4]):
            logger.info(f"The cached {path} is damaged, and is computed again.")
            return None
        with suppress(OSError):
            os.utime(path)
        with h5py.File(io.BytesIO(content)) as file:
            return {name: data[()] for name, data in file.items()}

    def write(self, key: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Store an entry atomically."""
        if self.folder is None or not self._writable:
            return
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.update(arrays)
        content = buffer.getbuffer()
        target = self.folder / (key + _SUFFIX)
        with self._or_warn():
            target.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(target, overwrite=True) as path, path.open("wb") as out:
                out.writelines([content, _checksum(key, content)])

    def get(
        self, key: str, compute: Callable[[], dict[str, np.ndarray]]
    ) -> dict[str, np.ndarray]:
        """Give an entry, which one process computes if it is missing."""
        if (found := self.read(key)) is None:
            with self.computing(key):
                if (found := self.read(key)) is None:
                    self.write(key, found := compute())
                    self.tidy()
        return found

    @contextmanager
    def computing(self, key: str) -> Iterator[None]:
        """Hold other processes back from an entry while it is being computed."""
        with ExitStack() as stack:
            if self.folder is not None and self._writable:
                with self._or_warn():
                    (self.folder / "locks").mkdir(parents=True, exist_ok=True)
                    lock = filelock.FileLock(self.folder / "locks" / key[:2])
                    try:
                        stack.enter_context(lock.acquire(timeout=1))
                    except filelock.Timeout:
                        logger.info("Waiting for another process that traces photons.")
                        stack.enter_context(lock)
            yield

    def tidy(self) -> None:
        """Drop the least recently used entries past the limit, and stale leftovers."""
        if self.folder is None or not self._writable:
            return
        # Single optodes take much room, and must not push whole models out.
        optodes = _trim(_entries(self.folder / OPTODES), self._limit / 2)
        _trim(_entries(self.folder) + optodes, self._limit)

    @contextmanager
    def _or_warn(self) -> Iterator[None]:
        try:
            yield
        except (OSError, NotImplementedError) as error:
            self._writable = False
            warnings.warn(
                f"The cache in {self.folder} cannot be written ({error}), so this "
                "forward model is not kept. Set MNE_FNIRSIM_CACHE to another folder.",
                stacklevel=2,
            )


def _entries(folder: Path) -> list[tuple[float, int, Path]]:
    """List (last use, size, path), and remove what killed processes left half written.

    Other processes write and tidy too, so any file or folder can vanish at any time.
    """
    entries = []
    with suppress(OSError):
        for path in list(folder.iterdir()):
            with suppress(OSError):
                if path.name.endswith(_SUFFIX):
                    status = path.stat()
                    entries.append((status.st_mtime, status.st_size, path))
                elif path.name.startswith(".partial-"):
                    for part in list(path.glob(f"*{_SUFFIX}")):
                        if part.stat().st_mtime < time.time() - _DAY:
                            part.unlink()
                            path.rmdir()
    return entries


def _trim(
    entries: list[tuple[float, int, Path]], limit: float
) -> list[tuple[float, int, Path]]:
    """Delete the oldest entries past a size, and give the others."""
    kept, total = [], 0
    for entry in sorted(entries, reverse=True):
        total += entry[1]
        if total <= limit:
            kept.append(entry)
        else:
            with suppress(OSError):
                entry[2].unlink()
    return kept


def _checksum(key: str, content: bytes | memoryview) -> bytes:
    return zlib.crc32(content, zlib.crc32(key.encode())).to_bytes(4, "little")
