"""A channel's total pathlength, from the photons that leave near its far optode.

The adjoint product Gs·Gd·V says where light goes, but dividing it by the fluence at
the detector is noisy for one element and biased for many. The mean pathlength of
escaping photons is a ratio and changes slowly over the scalp, so a wide window
measures it with little noise or bias. Gsd is then the value that makes the two agree.
"""

from dataclasses import dataclass

import numpy as np

from ..anatomy import Head
from .engines.base import Beam, Tally

# Centres of the nine equal triangles that a triangle splits into, in barycentrics.
_CENTRES = [(7, 1, 1), (1, 4, 4), (5, 2, 2)]
_POINTS = np.array([np.roll(row, k) for row in _CENTRES for k in range(3)]) / 9
_RADIUS = 0.25  # of the separation
_MAX_RADIUS = 10.0  # mm
_DECAY = 0.15  # 1/mm; only levels the window, so a typical value serves


@dataclass(frozen=True)
class Window:
    """Scalp triangles round a far optode, their weights, and their path corrections."""

    triangles: np.ndarray
    weight: np.ndarray
    stretch: np.ndarray

    def detect(self, tally: Tally) -> np.ndarray:
        """Give (light, light times pathlength) for independent groups of photons."""
        light = tally.escaped[:, self.triangles] * self.weight
        path = tally.escaped_path[:, self.triangles] * self.weight * self.stretch
        axis = 0 if len(light) == 1 else 1
        return np.c_[light.sum(axis), path.sum(axis)]


def make_windows(head: Head, beam: Beam) -> list[Window]:
    """Lay a window round each partner of a beam."""
    corners = head.scalp.vertices[head.scalp.triangles]
    centres = corners.mean(1)
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max(1) + _MAX_RADIUS
    windows = []
    for partner in beam.partners:
        near = np.flatnonzero(((centres - partner) ** 2).sum(1) < reach**2)
        points = _POINTS @ corners[near]
        span = np.linalg.norm(partner - beam.position)
        offset = np.linalg.norm(points - partner, axis=2)
        radius = max(min(_RADIUS * span, _MAX_RADIUS), 1.5 * offset.min())
        cover = np.maximum(1 - (offset / radius) ** 2, 0).mean(1)
        # The side nearer the beam is brighter. Dividing by the expected light keeps
        # the window centred, and scaling paths by distance removes what is left.
        distance = np.linalg.norm(points - beam.position, axis=2)
        light = np.exp(-_DECAY * (distance - span)) * (span**2 + 2) / (distance**2 + 2)
        stretch = span * light.sum(1) / (light * distance).sum(1)
        sides = corners[near, 1:] - corners[near, :1]
        area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
        weight = cover / light.mean(1) / (cover @ area)
        keep = cover > 0
        windows.append(Window(near[keep], weight[keep], stretch[keep]))
    return windows


def mean_path(groups: np.ndarray) -> tuple[float, float]:
    """Give the mean pathlength and its relative standard error, or (0, 1) if dark."""
    light, path = groups.T
    if not light.any():
        return 0.0, 1.0
    effective = light.sum() ** 2 / (light**2).sum()
    if effective < 1.5:
        return 0.0, 1.0
    mean = path.sum() / light.sum()
    variance = ((path - mean * light) ** 2).sum() * effective / (effective - 1)
    error = np.sqrt(variance) / path.sum()
    if effective < 8:
        # Too few to show their own scatter; single paths vary by about half.
        error = max(error, 0.5 / np.sqrt(effective))
    return float(mean), float(error)
