"""Placing a mesh's nodes on the smoothed borders between tissues."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .geometry import transform
from .labels import AIR, CSF, GRAY, SCALP, SKULL, WHITE
from .segmentation import voxel_sizes

# For the outside of each tissue: the Gaussian's sigma in mm, and the least distance
# between its nodes in mm at density 1.
_SMOOTHING = {SCALP: 2.0, SKULL: 1.0, CSF: 0.8, GRAY: 0.45, WHITE: 0.5}
_SPACING = {SCALP: 3.2, SKULL: 3.5, CSF: 3.0, GRAY: 2.6, WHITE: 2.9}
_FILL_SPACING = 4.2
_PAD = 6


def _distance(mask: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Give the distance to the outside of a mask, to within two voxels."""
    rough = ndimage.distance_transform_edt(mask[::2, ::2, ::2], 2 * sizes)
    return rough.astype("f4")[np.ix_(*(np.arange(n) // 2 for n in mask.shape))]


@dataclass
class Envelopes:
    """For each tissue, a smooth field above 0.5 in it and in all deeper tissues."""

    fields: dict[int, np.ndarray]
    coarseness: np.ndarray
    affine: np.ndarray

    @classmethod
    def from_codes(cls, codes: np.ndarray, affine: np.ndarray) -> "Envelopes":
        """Smooth a volume of tissue codes."""
        sizes = voxel_sizes(affine)
        # Light reaches neither deep tissue nor the face and neck. The volume's own
        # border is a cut, not skin, so depth is measured before padding.
        solid = codes != AIR
        depth = _distance(np.pad(solid, 2) if solid.all() else solid, sizes)
        if solid.all():
            depth = depth[2:-2, 2:-2, 2:-2]
        coarseness = 1 + np.maximum(depth - 25, 0) / 12
        if (codes[::2, ::2, ::2] >= GRAY).any():
            coarseness += np.maximum(_distance(codes < GRAY, sizes) - 28, 0) / 12
        coarseness = np.pad(np.minimum(coarseness, 2.2), _PAD, "edge")
        codes = np.pad(codes, _PAD)
        fields: dict[int, np.ndarray] = {}
        for code in np.unique(codes[codes != AIR]).tolist():
            sigma = _SMOOTHING[code if fields else SCALP]
            sigmas = np.maximum(sigma / sizes, 0.45 if fields else 1.0)
            mask = (codes >= code).astype("f4")
            field = ndimage.gaussian_filter(mask, sigmas)
            if not fields:  # Twicing undoes the shrinking of a convex surface.
                field = 2 * field - ndimage.gaussian_filter(field, sigmas)
            fields[code] = field
        affine = affine.copy()
        affine[:3, 3] = transform(affine, np.full(3, -_PAD))
        return cls(fields, coarseness, affine)

    def sample(self, volume: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Interpolate one of the volumes at points in mm."""
        voxels = transform(np.linalg.inv(self.affine), points.reshape(-1, 3))
        values = ndimage.map_coordinates(volume, voxels.T, order=1, mode="nearest")
        return values.reshape(points.shape[:-1])

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Tell which points are in the head."""
        return self.sample(self.fields[min(self.fields)], points) > 0.5

    @cached_property
    def _plain_cells(self) -> np.ndarray:
        """The tissue of each cell between eight voxels, or 0 if they differ."""
        outermost, *others = self.fields
        codes = np.full(self.coarseness.shape, outermost, np.uint8)
        for code in others:
            codes[self.fields[code] > 0.5] = code
        low = ndimage.minimum_filter(codes, 2, origin=-1)
        return low * (low == ndimage.maximum_filter(codes, 2, origin=-1))

    def tissue_at(self, points: np.ndarray) -> np.ndarray:
        """Give the tissue at points, with the outermost one for the air."""
        outermost, *others = self.fields
        cells = transform(np.linalg.inv(self.affine), points).astype(np.intp)
        codes = self._plain_cells[tuple(cells.T)]
        mixed = np.flatnonzero(codes == 0)
        codes[mixed] = outermost
        for code in others[::-1]:
            within = self.sample(self.fields[code], points[mixed]) > 0.5
            codes[mixed[within]] = code
            mixed = mixed[~within]
        return codes

    def border(self, code: int) -> np.ndarray:
        """Give the points, in mm, where a field crosses 0.5 between voxels."""
        field, found = self.fields[code], []
        for axis, step in enumerate(np.eye(3, dtype=int)):
            start = np.argwhere(np.diff(field > 0.5, axis=axis))
            a, b = field[tuple(start.T)], field[tuple((start + step).T)]
            found.append(start + ((0.5 - a) / (b - a))[:, None] * step)
        return transform(self.affine, np.vstack(found))


def _thin(points: np.ndarray, radii: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Take points in turn, each one ruling out those within its radius."""
    tree = KDTree(points, balanced_tree=False)
    free, taken = np.ones(len(points), bool), []
    for i in order.tolist():
        if free[i]:
            taken.append(i)
            free[tree.query_ball_point(points[i], radii[i])] = False
    return points[taken]


def place_nodes(
    envelopes: Envelopes, density: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Give the nodes, and how many of them, the first ones, are on the skin."""
    scale = density**-0.44  # Most nodes lie on surfaces, and some fill volumes.
    outermost, *others = envelopes.fields
    points = envelopes.border(outermost)
    if not len(points):
        raise ValueError("The volume's tissue is too thin to mesh. Check its labels.")
    coarseness = np.minimum(envelopes.sample(envelopes.coarseness, points), 1.8)
    radii = _SPACING[SCALP] * scale * coarseness
    layers = [_thin(points, radii, rng.permutation(len(points)))]
    skin = KDTree(points)
    for code in others:
        points = envelopes.border(code)
        radii = _SPACING[code] * scale * envelopes.sample(envelopes.coarseness, points)
        gaps = KDTree(np.vstack(layers)).query(points, distance_upper_bound=2 * scale)[
            0
        ]
        free = gaps > np.minimum(0.25 * radii, 0.7 * radii / _SPACING[code])
        free &= skin.query(points, distance_upper_bound=2)[0] > 1.0
        free &= envelopes.inside(points)
        points, radii = points[free], radii[free]
        if len(points):
            # A thin layer survives Delaunay when nodes face each other across it.
            gaps, facing = KDTree(points).query(layers[-1])
            order = np.argsort(gaps, kind="stable")
            facing = facing[order[gaps[order] < 0.8 * radii[facing[order]]]]
            first = _thin(points[facing], 0.7 * radii[facing], np.arange(len(facing)))
            rest = np.ones(len(points), bool)
            if len(first):
                gaps = KDTree(first).query(points, distance_upper_bound=radii.max())[0]
                rest = gaps > radii
            order = rng.permutation(int(rest.sum()))
            layers.append(np.vstack([first, _thin(points[rest], radii[rest], order)]))
    low, high = layers[0].min(axis=0), layers[0].max(axis=0)
    count = int(6 * np.prod(high - low) / (_FILL_SPACING * scale) ** 3)
    points = rng.uniform(low, high, (count, 3))
    points = points[envelopes.inside(points)]
    radii = _FILL_SPACING * scale * envelopes.sample(envelopes.coarseness, points)
    free = KDTree(np.vstack(layers)).query(points)[0] > 0.9 * radii
    layers.append(_thin(points[free], radii[free], np.arange(free.sum())))
    return np.vstack(layers), len(layers[0])
