"""Patches of cortex at a coordinate, which need no atlas."""

from dataclasses import dataclass

import numpy as np

from ..utils.checks import check_number
from .geometry import sample_weights
from .surface import check_points


def _check_center(center: object) -> tuple[float, ...]:
    point = check_points(center, "center")
    if point.ndim != 1:
        raise ValueError(f"center must be one point, but has shape {point.shape}.")
    return tuple(point.tolist())


def _label(kind: str, center: tuple[float, ...], size: float) -> str:
    x, y, z, width = (f"{round(value, 1) + 0.0:g}" for value in (*center, size))
    return f"{kind}({x},{y},{z},{width})"


@dataclass(frozen=True)
class Sphere:
    """The gray matter inside a sphere, all equally active.

    Parameters
    ----------
    center : array-like, shape (3,)
        In mm in the head's frame, which is MNI for Colin27.
    radius : float
        In mm.
    """

    center: tuple[float, ...]
    radius: float

    def __post_init__(self) -> None:
        radius = check_number(self.radius, "radius", unit="mm", low=0.5)
        object.__setattr__(self, "center", _check_center(self.center))
        object.__setattr__(self, "radius", radius)

    @property
    def name(self) -> str:
        """A short label: the centre, then the radius."""
        return _label("Sphere", self.center, self.radius)


@dataclass(frozen=True)
class GaussianPatch:
    """Gray matter whose activity falls as a Gaussian of the distance from a point.

    Parameters
    ----------
    center : array-like, shape (3,)
        Where the weight is 1, in mm in the head's frame, which is MNI for Colin27.
    fwhm : float
        The full width at half maximum, in mm, measured through the volume.
    """

    center: tuple[float, ...]
    fwhm: float

    def __post_init__(self) -> None:
        fwhm = check_number(self.fwhm, "fwhm", unit="mm", low=0.5)
        object.__setattr__(self, "center", _check_center(self.center))
        object.__setattr__(self, "fwhm", fwhm)

    @property
    def name(self) -> str:
        """A short label: the centre, then the width."""
        return _label("Gauss", self.center, self.fwhm)


def element_means(shape: Sphere | GaussianPatch, corners: np.ndarray) -> np.ndarray:
    """Average a shape over tetrahedra, so that its integral is that of any mesh."""
    sphere = isinstance(shape, Sphere)
    size = shape.radius if isinstance(shape, Sphere) else shape.fwhm
    corners = corners - shape.center
    centroids = corners.mean(axis=1)
    distances = np.linalg.norm(centroids, axis=1)
    radii = np.linalg.norm(corners - centroids[:, None], axis=2).max(axis=1)
    means = (sphere & (distances + radii <= size)).astype(float)
    todo = (distances - radii < (size if sphere else 2 * size)) & (means == 0)
    levels = np.clip(np.ceil(np.log2(3 * radii / size)), 0, 4).astype(int)
    peak = means.max()
    for level in np.unique(levels[todo]).tolist():
        weights = sample_weights(64 * 8**level)
        rows = np.flatnonzero(todo & (levels == level))
        for part in np.array_split(rows, 1 + len(rows) * len(weights) // 2**20):
            squares = np.square(weights @ corners[part]).sum(axis=2) / size**2
            values = squares <= 1 if sphere else np.exp2(-4 * squares) * (squares < 4)
            means[part] = values.mean(axis=1)
            peak = max(peak, values.max(initial=0))
    # The far tail of a Gaussian is no hit: it would pass for a weak response.
    if peak < 1 / 16:
        nearest = centroids[distances.argmin()] + shape.center
        raise ValueError(
            f"{shape.name} holds no gray matter: the nearest is about "
            f"{distances.min():.0f} mm away, at {nearest.round().tolist()}. Move it or "
            "widen it. Coordinates are mm in the head's frame; head.from_mni converts."
        )
    return means
