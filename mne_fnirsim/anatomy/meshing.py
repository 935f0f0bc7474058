"""Delaunay meshing of a volume of tissue codes."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import Delaunay

from . import geometry
from .labels import CSF, GRAY, SKULL, WHITE
from .seeding import Envelopes, place_nodes

_GOOD = 0.16  # Elements of lower quality are pushed towards this one.


def make_mesh(
    codes: np.ndarray, affine: np.ndarray, density: float, seal: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give nodes, elements and tissues; ``seal`` keeps the brain off the skull."""
    envelopes = Envelopes.from_codes(codes, affine)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        nodes, elements = _triangulate(envelopes, density, rng)
        skin = geometry.boundary(elements, geometry.find_neighbors(elements))[0]
        # On this grid, nodes are exact in single precision and compress well.
        moved = np.round(_open_slivers(nodes, elements, np.unique(skin)) * 1024) / 1024
        if geometry.quality(moved, elements).min() > _GOOD / 8:
            tissues = _label(nodes, elements, envelopes, seal)
            return geometry.sort_in_space(moved, elements, tissues)
    raise ValueError(
        "The volume cannot be meshed without flat elements. Remove thin sheets and "
        "folds from its outer surface, or raise density."
    )


def _triangulate(
    envelopes: Envelopes, density: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    nodes, n_skin = place_nodes(envelopes, density, rng)
    if len(nodes) - n_skin < 4:
        raise ValueError("The volume's tissue is too thin to mesh. Raise density.")
    # Points of a grid share planes and spheres, where Delaunay has no one answer.
    nodes += rng.uniform(-0.01, 0.01, nodes.shape)
    elements = geometry.orient(nodes, Delaunay(nodes).simplices)
    return nodes, elements[_carve(nodes, elements, n_skin, envelopes)]


def _carve(
    nodes: np.ndarray, elements: np.ndarray, n_skin: int, envelopes: Envelopes
) -> np.ndarray:
    """Peel air and flat elements off the convex hull, and mark what is left."""
    neighbors = geometry.find_neighbors(elements)
    on_skin = np.flatnonzero((elements < n_skin).all(axis=1))
    outside = ~envelopes.inside(nodes[elements[on_skin]].mean(axis=1))
    flat = geometry.quality(nodes, elements[on_skin]) < _GOOD
    loose = on_skin[outside | flat]
    keep = np.append(np.ones(len(elements), bool), False)  # Index -1 is the air.
    while (exposed := ~keep[neighbors[loose]].all(axis=1)).any():
        keep[loose[exposed]] = False
        loose = loose[~exposed]
    # Folds of skin, as at the ears, can meet along an edge. Cut them away where
    # that leaves the inner nodes covered, and fill the others.
    spare = np.zeros(len(keep), bool)
    spare[on_skin] = True
    keep = _parts(keep, neighbors) == 0
    while (cut := _pinched(elements, neighbors, keep) & keep & spare).any():
        keep = _parts(keep & ~cut, neighbors) == 0
    while (fill := _pinched(elements, neighbors, keep) & ~keep).any():
        keep |= fill
    air = _parts(~keep, neighbors)
    return (air != air[-1])[:-1]


def _pinched(
    elements: np.ndarray, neighbors: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    """Mark the elements around edges at which the kept ones' skin meets itself."""
    walls = np.where(keep[neighbors], 0, -1)[keep[:-1]]
    triangles = geometry.boundary(elements[keep[:-1]], walls)[0]
    keys = geometry.edge_keys(triangles)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    edges = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1)
    marked = np.zeros(len(keep), bool)
    for a, b in edges.reshape(-1, 2)[first[counts > 2]]:
        rows = np.flatnonzero(elements == a) >> 2
        marked[rows[(elements[rows] == b).any(axis=1)]] = True
    return marked


def _parts(mask: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Label the joined parts of a mask of elements, whose last item is the air."""
    rows, faces = np.nonzero(mask[:-1, None] & mask[neighbors])
    return geometry.components(len(mask), rows, neighbors[rows, faces] % len(mask))


def _label(
    nodes: np.ndarray, elements: np.ndarray, envelopes: Envelopes, seal: bool
) -> np.ndarray:
    """Give each element the tissue that fills most of it."""
    shares = np.zeros((len(elements), WHITE + 1))
    weights, rows = geometry.sample_weights(24), np.arange(len(elements))
    corners = nodes[elements]
    for weight in weights:
        shares[rows, envelopes.tissue_at(weight @ corners)] += 1 / len(weights)
    tissues = shares.argmax(axis=1)
    if seal and CSF in envelopes.fields:
        first, second = (face >> 2 for face in geometry.match_faces(elements))
        low = np.minimum(tissues[first], tissues[second])
        high = np.maximum(tissues[first], tissues[second])
        touching = (low <= SKULL) & (high >= GRAY)
        cost = (shares.max(axis=1) - shares[:, CSF]) * geometry.signed_volumes(
            nodes, elements
        )
        tissues[np.where(cost[first] < cost[second], first, second)[touching]] = CSF
    return tissues


def _open_slivers(
    nodes: np.ndarray, elements: np.ndarray, skin: np.ndarray
) -> np.ndarray:
    """Move nodes as little as will give every element some thickness."""
    stiffness = np.full((len(nodes), 1), 0.01)
    stiffness[skin] = 1.0
    moved = nodes
    watched = np.zeros(len(elements), bool)
    for _ in range(10):
        quality = geometry.quality(moved, elements)
        if quality.min() > 0.7 * _GOOD:
            break
        watched |= quality < 1.8 * _GOOD
        result = minimize(
            _strain,
            ((moved - nodes) * stiffness**0.25).ravel(),
            args=(nodes, elements[watched], stiffness),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 30, "maxcor": 5},
        )
        moved = nodes + result.x.reshape(-1, 3) / stiffness**0.25
    return moved


def _strain(
    x: np.ndarray, nodes: np.ndarray, elements: np.ndarray, stiffness: np.ndarray
) -> tuple[float, np.ndarray]:
    """Weigh the lack of quality against the nodes' shifts; with the gradient."""
    shifts = x.reshape(-1, 3) / stiffness**0.25
    nodes = nodes + shifts
    quality = geometry.quality(nodes, elements)
    elements, quality = elements[quality < _GOOD], quality[quality < _GOOD]
    corners = nodes[elements]
    spokes = corners - corners.mean(axis=1, keepdims=True)
    squares = 4 * np.square(spokes).sum(axis=(1, 2), keepdims=True)
    a, b, c = (corners[:, geometry.FACES[:, i]] for i in range(3))
    slopes = -np.sqrt(2) * np.cross(b - a, c - a) / (squares / 6) ** 1.5
    slopes -= 12 * quality[:, None, None] * spokes / squares
    lack = 1 - quality / _GOOD
    gradient = 2 * stiffness * shifts
    np.add.at(gradient, elements, -3 / _GOOD * lack[:, None, None] ** 2 * slopes)
    strain = np.sum(lack**3) + np.sum(stiffness * shifts**2)
    return strain, (gradient / stiffness**0.25).ravel()
