"""Mending a volume of tissue codes before it is meshed."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .labels import AIR, CSF, GRAY, SCALP, SKULL

_ISLAND = 30.0  # mm³
_CLOSING = 2.5  # mm


def voxel_sizes(affine: np.ndarray) -> np.ndarray:
    """Give a voxel's sides, in mm."""
    return np.linalg.norm(affine[:3, :3], axis=0)


def _largest(mask: np.ndarray) -> np.ndarray:
    parts, count = ndimage.label(mask)
    return parts == np.bincount(parts[mask]).argmax() if count else mask


def _fill(mask: np.ndarray, structure: np.ndarray | None = None) -> np.ndarray:
    parts = ndimage.label(np.pad(~mask, 1, constant_values=True), structure)[0]
    outside = np.zeros(parts.max() + 1, bool)
    outside[parts[0, 0]] = outside[parts[0, :, 0]] = outside[parts[:, 0, 0]] = True
    return ~outside[parts[1:-1, 1:-1, 1:-1]]


def _take_nearest(
    codes: np.ndarray, where: np.ndarray, source: np.ndarray, sizes: np.ndarray
) -> None:
    if where.any() and source.any():
        rim = np.argwhere(source & ~ndimage.binary_erosion(source))
        tree = KDTree(rim * sizes, balanced_tree=False)
        codes[where] = codes[tuple(rim[tree.query(np.argwhere(where) * sizes)[1]].T)]


def make_solid(codes: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Keep the largest piece, and fill air that tissue surrounds in axial slices."""
    sizes = voxel_sizes(affine)
    codes = codes * _largest(codes != AIR)
    # Slice by slice, since the airways are open where the scan cuts the neck.
    in_plane = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(in_plane, np.abs(affine[2, :3] / sizes).argmax(), 0)[[0, 2]] = False
    cavities = _fill(codes != AIR, in_plane) & (codes == AIR)
    walls = (codes == SCALP) | (codes == SKULL)
    deep = _fill(codes >= CSF) if walls.any() else cavities
    _take_nearest(codes, cavities & deep, codes >= CSF, sizes)
    _take_nearest(codes, cavities & ~deep, walls, sizes)
    return codes


def clean_tissues(codes: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Remove islands and bone inside the brain, and keep the brain off the skull."""
    sizes = voxel_sizes(affine)
    codes = codes.copy()
    has_csf = CSF in codes
    if has_csf and (codes >= GRAY).any():
        # Vessels and membranes in the sulci are often labelled as skull.
        pad = int(_CLOSING / sizes.min()) + 1
        steps = np.moveaxis(np.indices([2 * pad + 1] * 3) - pad, 0, -1)
        ball = np.linalg.norm(steps * sizes, axis=-1) <= _CLOSING
        inner = np.pad(_largest(codes >= CSF), pad)
        grown = _fill(ndimage.binary_dilation(inner, ball, mask=~inner))
        closed = ndimage.binary_erosion(grown, ball, mask=~inner)
        closed = closed[pad:-pad, pad:-pad, pad:-pad]
        codes[closed & (codes < CSF) & (codes != AIR)] = CSF
    islands = np.zeros(codes.shape, bool)
    for code in np.unique(codes[codes != AIR]):
        # Thin sheets hang together by their corners.
        parts = ndimage.label(codes == code, np.ones((3, 3, 3)))[0]
        small = np.bincount(parts.ravel()) * sizes.prod() < _ISLAND
        islands |= small[parts] & (parts > 0)
    _take_nearest(codes, islands, ~islands & (codes != AIR), sizes)
    if has_csf:
        # The gap is taken from the skull, so that the cortex keeps its depth.
        reach = ndimage.generate_binary_structure(3, 2 if sizes.max() < 1.3 else 1)
        beside = ndimage.binary_dilation(codes >= GRAY, reach)
        codes[beside & ((codes == SCALP) | (codes == SKULL))] = CSF
    return codes
