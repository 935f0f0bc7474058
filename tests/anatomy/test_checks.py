import numpy as np
import pint
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from mne_fnirsim.anatomy import Head, Sphere, make_slab

BOX = make_slab((40, 40, 40), {"scalp": 10, "gray": None}, spacing=10)
NODES, ELEMENTS, TISSUES = BOX.nodes, BOX.elements, BOX.tissues
MIDDLE = np.linalg.norm(NODES - [0, 0, -20], axis=1).argmin()
INNER = np.flatnonzero((ELEMENTS == MIDDLE).any(axis=1))[0]


def moved(shift):
    nodes = NODES.copy()
    nodes[MIDDLE] += shift
    return nodes


def with_node(point, elements):
    return np.vstack([NODES, point]), elements


def unmerged():
    elements = ELEMENTS.copy()
    elements[INNER, ELEMENTS[INNER] == MIDDLE] = len(NODES)
    return with_node(NODES[MIDDLE], elements)


def hanging_node():
    """Split one element at the middle of an edge, and leave its neighbours whole."""
    halves = np.array([ELEMENTS[INNER]] * 2)
    halves[0, 0] = halves[1, 1] = len(NODES)
    elements = np.vstack([np.delete(ELEMENTS, INNER, axis=0), halves])
    return with_node(NODES[ELEMENTS[INNER, :2]].mean(axis=0), elements)


def two_boxes(shift):
    nodes = np.vstack([NODES, NODES + shift])
    return nodes, np.vstack([ELEMENTS, ELEMENTS + len(NODES)])


FAULTS = {
    "NaN": (moved(np.nan), ELEMENTS),
    "degenerate": (moved([0, 0, 10 - 1e-6]), ELEMENTS),
    "folded": (moved([1, 2, 13]), ELEMENTS),
    "duplicate": (NODES, np.vstack([ELEMENTS, ELEMENTS[5, ::-1]])),
    "more than two": with_node(
        BOX.centroids[INNER], np.vstack([ELEMENTS, [*ELEMENTS[INNER, :3], len(NODES)]])
    ),
    "unmerged": unmerged(),
    "cracks": hanging_node(),
    "internal holes": (NODES, np.delete(ELEMENTS, INNER, axis=0)),
    "separate pieces": two_boxes(3.3),
    "indices from 2": (NODES, ELEMENTS + 2),
    "indices from -1": (NODES, ELEMENTS - 1),
    "whole numbers": (NODES, ELEMENTS + 0.5),
    "fifth column": (NODES, np.column_stack([ELEMENTS, TISSUES])),
    "unit='m'": (NODES / 1000, ELEMENTS),
    "unit='cm'": (NODES / 10, ELEMENTS),
    "unit='um'": (NODES * 1000, ELEMENTS),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_bad_meshes_are_refused_with_the_cause(cause):
    with pytest.raises(ValueError, match=cause):
        Head.from_mesh(*FAULTS[cause], "gray")


@pytest.mark.parametrize("base", [0, 1])
def test_index_base_is_recognised_despite_unused_nodes(base):
    nodes = np.vstack([[[1, 1, 1]] * 2, NODES, [[2, 2, 2]] * 2])
    head = Head.from_mesh(nodes, ELEMENTS + 2.0 + base, TISSUES)
    assert_array_equal(head.elements, ELEMENTS + 2)


def test_order_is_kept_and_orientation_mended():
    rng = np.random.default_rng(0)
    order = rng.permutation(len(ELEMENTS))
    nodes, elements = NODES.copy(), rng.permuted(ELEMENTS[order], axis=1)
    given = elements.copy()
    head = Head.from_mesh(nodes, elements, TISSUES[order])
    assert_allclose(head.centroids, BOX.centroids[order])
    assert_allclose(head.volumes, 1000 / 6)
    assert_array_equal(elements, given)
    assert nodes.flags.writeable


def test_units():
    head = Head.from_mesh(
        NODES / 1000, ELEMENTS, TISSUES, unit="m", landmarks={"nasion": (0, 0.02, 0)}
    )
    assert_allclose(head.nodes, NODES)
    assert_allclose(head.landmarks["Nz"], [0, 20, 0])
    head = Head.from_mesh(pint.Quantity(NODES / 10, "cm"), ELEMENTS, TISSUES)
    assert_allclose(head.nodes, NODES)


def test_tissue_labels():
    labels = TISSUES.astype(int) * 10
    head = Head.from_mesh(NODES, ELEMENTS, labels, tissue_map={10: "Scalp", 40: 4})
    assert head.digest == BOX.digest
    for tissues, message in [
        (labels, r"\[10, 40\].*tissue_map"),
        (np.where((BOX.neighbors < 0).any(axis=1), 4, 1), "another order"),
        (TISSUES - 1, "are air"),
        (TISSUES[1:], "one label for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            Head.from_mesh(NODES, ELEMENTS, tissues)


def test_regions_cover_gray_matter_only():
    regions = 1 + (BOX.centroids[:, 0] > 0)
    mesh = NODES, ELEMENTS, TISSUES
    head = Head.from_mesh(
        *mesh, regions=regions, region_names=["Left", "Right", "None"]
    )
    assert head.region_names == ("Left", "Right")
    assert_array_equal(head.weights("RIGHT"), (regions == 2) & (TISSUES == 4))
    with pytest.raises(ValueError, match=r"lacks.*\[2\]"):
        Head.from_mesh(*mesh, regions=regions, region_names={1: "Left"})


def test_a_real_cropped_mesh(shared, simulates_on):
    # One-based, with unused nodes, and loose elements and a pinhole along its cut.
    data = loadmat(shared / "heads/head_atlas.mat")
    with pytest.raises(ValueError, match="tissue_map"):
        Head.from_mesh(data["node"], data["elem"], data["prop"])
    head = Head.from_mesh(
        data["node"],
        data["elem"],
        data["prop"],
        tissue_map={i + 1: i for i in range(1, 6)},
    )
    assert_array_equal(np.sort(head.elements), np.sort(data["elem"]) - 1)
    assert head.volumes.min() > 0
    assert head.weights(Sphere((85, 90, 195), 10)).max() == 1
    assert 450 < head.circumference < 600
    simulates_on(head)
