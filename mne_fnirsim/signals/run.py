"""What a run of a model gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..io.auxiliary import AuxSeries
from .context import Artifacts
from .events import Events

COMPONENTS = ("evoked", "physiology", "motion", "noise")
#: A detector's range: ΔOD stays within it, so intensities stay finite and positive.
OD_LIMIT = 30.0


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulated recording as plain arrays.

    Attributes
    ----------
    baseline : ndarray, shape (n_channels, n_wavelengths)
        The intensity I₀.
    components : dict of ndarray, shape (n_channels, n_wavelengths, n_times)
        The ΔOD of each of ``COMPONENTS``.
    regions : tuple of str
        The active regions.
    cortex : ndarray, shape (n_regions, 2, n_times)
        Their ΔHbO and ΔHbR, in molar.
    events : Events
        The design.
    artifacts : list of Artifacts
        Every artifact.
    parameters : dict
        Every value drawn.
    drivers : dict of ndarray
        What the body did; see :class:`Context`.
    """

    baseline: np.ndarray
    components: dict[str, np.ndarray]
    regions: tuple[str, ...]
    cortex: np.ndarray
    events: Events
    artifacts: list[Artifacts] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    drivers: dict[str, np.ndarray] = field(default_factory=dict)
    read_aux: Callable[[], dict[str, AuxSeries]] = dict

    @cached_property
    def aux(self) -> dict[str, AuxSeries]:
        """What the auxiliary sensors recorded. It is worked out on demand."""
        return self.read_aux()

    def od(self, components: tuple[str, ...] = COMPONENTS) -> np.ndarray:
        """Add up components, to -ln(I / I₀)."""
        if not components:
            return np.zeros(self.components["evoked"].shape)
        first, *others = (self.components[name] for name in components)
        total = first + (others[0] if others else 0.0)
        for other in others[1:]:
            total += other
        return total

    def intensity(self, components: tuple[str, ...] = COMPONENTS) -> np.ndarray:
        """Give the intensity that these components make."""
        total = self.od(components)
        if components != COMPONENTS:
            np.clip(total, -OD_LIMIT, OD_LIMIT, out=total)
        np.exp(np.negative(total, out=total), out=total)
        total *= self.baseline[:, :, None]
        return total

    def artifact_mask(self, sfreq: float) -> np.ndarray:
        """Mark the samples that an artifact covers, as (channel, wavelength, time)."""
        shape = self.components["evoked"].shape
        n, size = shape[2], math.prod(shape)
        # All rows in a line: a sample is covered up to the latest end so far.
        starts, stops = [np.zeros(1, int)], [np.zeros(1, int)]
        for group in self.artifacts:
            times = np.array([group.onset, group.onset + group.duration])
            at = np.minimum(np.maximum(np.ceil(times * sfreq - 1e-6), 0), n).astype(int)
            start, stop = (group.measurements * n + at[:, :, None]).reshape(2, -1)
            starts.append(start)
            stops.append(stop)
        start, stop = np.concatenate(starts), np.concatenate(stops)
        order = start.argsort()
        start, stop = start[order], np.maximum.accumulate(stop[order])
        following = np.concatenate([start[1:], [size]])
        stop = np.minimum(np.maximum(stop, start), following)
        lengths = np.array([stop - start, following - stop]).ravel("F")
        return (np.arange(len(lengths)) % 2 == 0).repeat(lengths).reshape(shape)
