"""A channel's total pathlength, from the photons that leave near its far optode.

The adjoint product Gs·Gd·V says where light goes, but dividing it by the fluence at
the detector is noisy for one element and biased for many. The mean pathlength of
escaping photons is a ratio and changes slowly over the scalp, so a wide arc of it
measures it with little noise or bias. Gsd is then the value that makes the two agree.
"""

from dataclasses import dataclass

import numpy as np

from ..anatomy import Head
from .engines.beams import Beam, scalp_discs

# Centres of the nine equal triangles that a triangle splits into, in barycentrics.
_CENTRES = [(7, 1, 1), (1, 4, 4), (5, 2, 2)]
_POINTS = np.array([np.roll(row, k) for row in _CENTRES for k in range(3)]) / 9
# The window's half-widths along a channel and across it, as shares of the separation.
# The pathlength changes far more slowly across.
_ALONG, _ACROSS = 0.25, 0.5
_MAX_SPAN = 40.0  # mm; the window grows no more beyond
_DECAY = 0.15  # 1/mm; only levels the window, so a typical value serves


@dataclass(frozen=True)
class Window:
    """Those of a beam's triangles round a far optode, with weights and corrections."""

    triangles: np.ndarray
    weight: np.ndarray
    stretch: np.ndarray

    def detect(self, escaped: np.ndarray, escaped_path: np.ndarray) -> np.ndarray:
        """Turn (..., triangle) into (..., 2): light, and light times pathlength."""
        light = escaped.take(self.triangles, -1) @ self.weight
        path = escaped_path.take(self.triangles, -1) @ (self.weight * self.stretch)
        return np.stack([light, path], axis=-1)


def make_window(head: Head, beam: Beam, partner: np.ndarray) -> Window:
    """Lay a window round the optode at a channel's other end."""
    centres, radii = (part.take(beam.triangles, 0) for part in scalp_discs(head))
    span = float(np.linalg.norm(partner - beam.position))
    size = min(span, _MAX_SPAN)
    apart = np.sqrt(_squares(centres - partner))
    near = np.flatnonzero(apart < 2 * radii + _ACROSS * size)
    corners = head.scalp.vertices[head.scalp.triangles[beam.triangles[near]]]
    points = _POINTS @ corners
    distance = np.sqrt(_squares(points - beam.position))
    along = (distance - span) ** 2
    across = _squares(points - partner) - along
    offset = (along / _ALONG**2 + across / _ACROSS**2) / size**2
    # On a coarse mesh, the window widens until it holds some points.
    cover = np.maximum(1 - offset / max(1, 2.25 * offset.min()), 0).mean(1)
    # The side nearer the beam is brighter. Dividing by the expected light keeps the
    # window centred, and scaling paths by distance removes what is left.
    light = np.exp(-_DECAY * (distance - span)) * (span**2 + 2) / (distance**2 + 2)
    stretch = span * light.sum(1) / (light * distance).sum(1)
    sides = corners[:, 1:] - corners[:, :1]
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    weight = cover / light.mean(1) / (cover @ area)
    keep = cover > 0
    return Window(near[keep], weight[keep], stretch[keep])


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", vectors, vectors)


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
