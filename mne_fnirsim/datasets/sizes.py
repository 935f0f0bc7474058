"""What a dataset takes in memory and on disk, known before anything is allocated."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..utils.log import logger
from .recipe import Recipe

_BATCH_SAMPLES = 2_000_000  # of one variable
_BATCH_BYTES = 2**29  # Zarr holds a whole chunk in memory, however few items it has.
_SMALLEST_SHARE = 100  # A worker's last task is one part in this many of its work.
_LABEL_BYTES = 1000  # an item's events and labels, and then its parameters


def item_bytes(recipe: Recipe) -> tuple[int, int]:
    """Give the bytes of an item's float32 series, and about those of the rest."""
    scene, n_times = recipe.simulator.scene, recipe.simulator.timing.n_times
    series, rest = 0, 8 * scene.dark.size + _LABEL_BYTES
    for name in recipe.keep:
        if name == "cortex":
            series += 4 * len(scene.regions) * 2 * n_times
        elif name == "aux":
            series += 4 * len(recipe.sensors) * n_times
        elif name == "artifact_mask":
            rest += recipe.n_samples
        elif name == "parameters":
            rest += 40 * scene.dark.size + _LABEL_BYTES
        else:
            series += 4 * recipe.n_samples
    return series, rest


def choose_batch_size(recipe: Recipe, wanted: int | None, n: int) -> int:
    """Give the size of a task and a chunk, on which the items do not depend."""
    usual = max(min(_BATCH_SAMPLES // recipe.n_samples, 256), 1)
    if wanted is None:
        return usual
    most = max(min(_BATCH_BYTES // sum(item_bytes(recipe)), n), usual)
    if wanted > most:
        logger.info(f"Using batch_size={most}, which gives the same items.")
    return min(wanted, most)


def chunk_spans(start: int, stop: int, size: int) -> Iterator[range]:
    """Split the items from ``start`` to ``stop`` at the multiples of ``size``."""
    while start < stop:
        end = min(start - start % size + size, stop)
        yield range(start, end)
        start = end


def tapered_spans(n: int, size: int, workers: int) -> Iterator[range]:
    """Split ``n`` items into tasks that shrink, so that the workers end together."""
    start, least = 0, max(n // (_SMALLEST_SHARE * workers), 1)
    while left := n - start:
        length = min(max(left // (2 * workers), least), size, left)
        yield range(start, start + length)
        start += length


def check_memory(recipe: Recipe, n: int, what: str, remedy: str) -> None:
    """Refuse to hold more items than this machine's memory can."""
    needed, memory = n * sum(item_bytes(recipe)), 32e9
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > 0.8 * memory:
        raise ValueError(
            f"{what} takes {needed / 1e9:,.1f} GB, too much for this machine's "
            f"memory. {remedy}"
        )


def check_disk(recipe: Recipe, n: int, path: Path) -> None:
    """Refuse to add items that cannot fit on the disk, even at their smallest."""
    # The series are stored as they are. Of the rest, count half of the baselines.
    needed = n * (item_bytes(recipe)[0] + 4 * recipe.simulator.scene.dark.size)
    disk = shutil.disk_usage(path if path.is_dir() else path.parent)
    # Some network file systems report no size.
    if disk.total and needed > disk.free:
        raise ValueError(
            f"{n:,} more items take at least {needed / 1e9:,.3f} GB, and the disk of "
            f"{path} has {disk.free / 1e9:,.3f} GB free. Nothing was changed. Lower n, "
            "keep fewer variables, free some space, or use iter_batches."
        )
