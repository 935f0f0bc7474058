"""Each channel's total pathlength and Gsd, and the Monte Carlo errors.

An error comes from the scatter between the batches of photons at the channel's two
ends. To first order, each batch moves a result by an amount that can be computed, and
the squares of those amounts add up to the variance.
"""

from typing import NamedTuple

import numpy as np

from ..anatomy import Head
from .detection import Window, mean_path
from .engines.beams import make_zones
from .optode_light import OptodeLight


class Estimate(NamedTuple):
    """One channel's values by wavelength. Errors are relative, and 1 in the dark.

    ``variance`` is (end, wavelength): each end's part of the squared ``error``.
    """

    value: np.ndarray
    error: np.ndarray
    variance: np.ndarray


class Channel:
    """The light of a channel's two ends, each with its window round the other."""

    def __init__(
        self, head: Head, ends: list[OptodeLight], windows: list[Window]
    ) -> None:
        self._head, self._ends, self._windows = head, ends, windows
        self._blocks: list[int] = []

    def total(self) -> Estimate:
        """Give the mean pathlength of the detected light."""
        return self._detected()[0]

    def gray(self) -> Estimate:
        """Give Gsd, with the error of the gray-matter pathlength.

        That pathlength is the total times the gray matter's share of the product of
        the two fields, so the noise of all three counts, with their correlations.
        """
        total, shifts = self._detected()
        zone, _, is_gray = make_zones(self._head)
        source, detector = self._ends
        shared, here, there = _common(
            source["elements"], detector["elements"], len(zone)
        )
        weight = self._head.volumes.take(shared) / (source.photons * detector.photons)
        zone = zone.take(shared)
        gsd, error = np.zeros_like(total.value), np.ones_like(total.error)
        variance = np.full_like(total.variance, 0.5)
        for k in np.flatnonzero(total.value):
            product = weight * source["fluence"][k].take(here)
            product *= detector["fluence"][k].take(there)
            mass = np.bincount(zone, product, len(is_gray))
            whole, gray = product.sum(), (mass * is_gray).sum()
            gsd[k] = whole / total.value[k]
            if not gray:
                continue
            for side, end in enumerate(self._ends):
                near, track = end.beam.zones, end["track"][k]
                gain = mass.take(near) * (is_gray.take(near) / gray - 1 / whole)
                gain /= np.maximum(track.sum(0), 1e-30)
                moved = track @ gain.astype(track.dtype)
                variance[side, k] = _variance(moved + shifts[side, k])
            error[k] = min(np.sqrt(variance[:, k].sum()), 1)
        return Estimate(gsd, error, variance)

    def _detected(self) -> tuple[Estimate, np.ndarray]:
        """Give what `_detect` does, which holds until an end gains photons."""
        if self._blocks != (blocks := [end.blocks for end in self._ends]):
            self._found, self._blocks = self._detect(), blocks
        return self._found

    def _detect(self) -> tuple[Estimate, np.ndarray]:
        """Give the total, and each batch's relative shift of it: (end, nm, batch)."""
        groups = np.array(
            [
                window.detect(end["escaped"], end["escaped_path"])
                for window, end in zip(self._windows, self._ends, strict=True)
            ]
        )
        by_wavelength = groups.swapaxes(0, 1)
        mean, error = np.transpose([mean_path(g.reshape(-1, 2)) for g in by_wavelength])
        light, path = groups[..., 0], groups[..., 1]
        shifts = path - mean[:, None] * light
        shifts /= np.maximum(path.sum((0, 2)), 1e-300)[:, None]
        parts = _variance(shifts) + 1e-300
        return Estimate(mean, error, error**2 * parts / parts.sum(0)), shifts


def _variance(shifts: np.ndarray) -> np.ndarray:
    """Give the variance of a sum of independent terms, from their scatter."""
    return shifts.shape[-1] * shifts.var(-1, ddof=1)


def _common(one: np.ndarray, other: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Give the elements in both lists, and their places in each."""
    place = np.zeros(count, np.int32)
    place[one.astype(np.intp)] = np.arange(1, len(one) + 1, dtype=np.int32)
    found = place.take(other)
    there = np.flatnonzero(found > 0)
    shared, here = (part.take(there).astype(np.intp) for part in (other, found))
    return shared, here - 1, there
