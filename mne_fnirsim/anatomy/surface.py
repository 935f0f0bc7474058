"""The outer boundary of a head."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..utils.checks import magnitude
from .geometry import read_only


def check_points(points: Any, name: str = "points") -> np.ndarray:
    """Read finite coordinates in mm, of shape (3,) or (k, 3)."""
    points = magnitude(points, "mm", name)
    try:
        if isinstance(points, list | tuple):
            points = [magnitude(item, "mm", name) for item in points]
        array = np.array(points, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be x, y, z in mm ({error}).") from None
    if array.ndim not in (1, 2) or array.shape[-1] != 3:
        raise ValueError(f"{name} must be x, y, z in mm, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but has NaN or infinite values.")
    return array


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def _closest_weights(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give the barycentric weights of each triangle's point closest to its point."""
    edges = np.roll(corners, -1, axis=1) - corners
    offsets = points[:, None] - corners
    normals = np.cross(edges[:, 0], edges[:, 1])[:, None]
    areas = _dot(np.cross(edges, offsets), normals) / _dot(normals, normals)
    along = np.clip(_dot(offsets, edges) / _dot(edges, edges), 0, 1)
    gaps = offsets - along[..., None] * edges
    rows, side = np.arange(len(points)), _dot(gaps, gaps).argmin(axis=1)
    on_edge = np.zeros((len(points), 3))
    on_edge[rows, side] = 1 - along[rows, side]
    on_edge[rows, (side + 1) % 3] = along[rows, side]
    inside = (areas >= 0).all(axis=1, keepdims=True)
    return np.where(inside, np.roll(areas, -1, axis=1), on_edge)


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """The triangles between a head and the air, as given by ``Head.scalp``.

    Attributes
    ----------
    vertices : ndarray, shape (n_vertices, 3)
        Positions in mm.
    triangles : ndarray, shape (n_triangles, 3)
        Indices into ``vertices``, counter-clockwise from outside.
    elements : ndarray, shape (n_triangles,)
        The head's element behind each triangle.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    elements: np.ndarray

    def __repr__(self) -> str:
        return (
            f"<Surface | {len(self.vertices):,} vertices, "
            f"{len(self.triangles):,} triangles>"
        )

    def project(self, points: Any) -> tuple[np.ndarray, np.ndarray]:
        """Find the closest points on the surface.

        Parameters
        ----------
        points : array-like, shape (k, 3) or (3,)
            Positions in mm.

        Returns
        -------
        closest : ndarray, shape (k, 3) or (3,)
            The closest points, in mm.
        triangles : ndarray, shape (k,) or ()
            The triangle that holds each.
        """
        return self._interpolate(self.vertices, points)

    def normals_at(self, points: Any) -> np.ndarray:
        """Give outward unit normals that vary smoothly across triangles.

        Parameters
        ----------
        points : array-like, shape (k, 3) or (3,)
            Positions on or near the surface, in mm.

        Returns
        -------
        ndarray, shape (k, 3) or (3,)
            The normals at the closest points.
        """
        normals = self._interpolate(self._vertex_normals, points)[0]
        return normals / np.linalg.norm(normals, axis=-1, keepdims=True)

    @cached_property
    def _vertex_normals(self) -> np.ndarray:
        a, b, c = self.vertices[self.triangles.T]
        normals = np.zeros_like(self.vertices)
        np.add.at(normals, self.triangles, np.cross(b - a, c - a)[:, None])
        return read_only(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    @cached_property
    def _index(self) -> tuple[Any, np.ndarray]:
        from scipy.spatial import KDTree

        corners = self.vertices[self.triangles]
        centers = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
        return KDTree(centers), radii

    def _interpolate(
        self, values: np.ndarray, points: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        points = check_points(points)
        flat = points.reshape(-1, 3)
        found, weights = np.empty(len(flat), np.intp), np.empty(flat.shape)
        for start in range(0, len(flat), 1000):
            part = slice(start, start + 1000)
            found[part], weights[part] = self._locate(flat[part])
        result = np.einsum("ki,kij->kj", weights, values[self.triangles[found]])
        return result.reshape(points.shape), found.reshape(points.shape[:-1])

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tree, radii = self._index
        # The nearest centre bounds the distance, and so the triangles to try.
        bound = tree.query(points)[0] + 1e-9
        near = tree.query_ball_point(points, bound + radii.max())
        rows = np.repeat(np.arange(len(points)), [len(item) for item in near])
        tried = np.concatenate(near)
        reach = np.linalg.norm(tree.data[tried] - points[rows], axis=1) - radii[tried]
        rows, tried = rows[reach <= bound[rows]], tried[reach <= bound[rows]]
        corners = self.vertices[self.triangles[tried]]
        weights = _closest_weights(corners, points[rows])
        gaps = np.einsum("ki,kij->kj", weights, corners) - points[rows]
        order = np.lexsort((_dot(gaps, gaps), rows))
        best = order[np.searchsorted(rows, np.arange(len(points)))]
        return tried[best], weights[best]
