from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from mne_fnirsim import anatomy
from mne_fnirsim.anatomy import geometry
from mne_fnirsim.anatomy.checks import check_mesh


def test_package(colin27):
    folder = Path(anatomy.__file__).parent / "data"
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5e6
    assert "GPL-3.0-or-later" in (folder / "TERMS.md").read_text(encoding="utf-8")
    assert anatomy.load_head("Colin27") is colin27
    assert colin27.frame == "mni"


def test_mesh_is_sound_and_has_no_slivers(colin27):
    check_mesh(colin27.nodes, colin27.elements)
    assert geometry.quality(colin27.nodes, colin27.elements).min() > 0.1
    assert colin27.volumes.min() > 0.1
    steps = np.linalg.norm(np.diff(colin27.centroids, axis=0), axis=1)
    assert np.median(steps) < 3  # Sorted in space.


def test_scalp_is_closed_and_smooth(colin27):
    scalp = colin27.scalp
    assert set(
        np.unique(geometry.edge_keys(scalp.triangles), return_counts=True)[1]
    ) == {2}
    assert len(scalp.vertices) - len(scalp.triangles) / 2 == 2  # A sphere's topology.
    a, b, c = scalp.vertices[scalp.triangles.T]
    normals = np.cross(b - a, c - a)
    assert np.sum(a * normals) / 6 == pytest.approx(colin27.volumes.sum())
    upper = a[:, 2] > 0
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = np.sum(normals[upper] * scalp.normals_at((a + b + c)[upper] / 3), axis=1)
    assert cosines.min() > np.cos(np.radians(15))


def test_volumes_match_the_cleaned_segmentation(colin27):
    voxels = [1519512, 509209, 357174, 991644, 660261]
    assert_allclose(np.bincount(colin27.tissues, colin27.volumes)[1:], voxels, rtol=0.1)


def test_layers_cover_each_other(colin27):
    rows, faces = np.nonzero(np.tile(colin27.centroids[:, 2:] > -70, 4))
    mine = colin27.tissues[rows]
    beside = np.append(colin27.tissues, 0)[colin27.neighbors[rows, faces]]
    assert set(mine[beside == 0]) == {1}
    assert beside[mine >= 4].min() == 3
    assert beside[(mine == 3) & (colin27.centroids[rows, 2] > 0)].min() == 2


def test_regions_are_on_their_side(colin27):
    assert (colin27.tissues[colin27.region_index >= 0] == 4).all()
    gray = colin27.tissues == 4
    labelled = colin27.region_index[gray] >= 0
    assert np.average(labelled, weights=colin27.volumes[gray]) > 0.95
    for index, name in enumerate(colin27.region_names):
        if name.endswith(("_L", "_R")):
            x = colin27.centroids[colin27.region_index == index, 0].mean()
            assert x < 2 if name.endswith("_L") else x > 0, name
    weights = colin27.weights("precentral_r") * colin27.volumes
    assert_allclose(weights @ colin27.centroids / weights.sum(), [41, -8, 52], atol=5)
    with pytest.raises(ValueError, match="Did you mean 'Precentral_R'"):
        colin27.weights("Precental_R")


def test_electrodes_of_mne_lie_on_the_scalp(colin27):
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    # MNE's default head size leaves these positions as they are.
    positions = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    points = 1000 * np.array(list(positions.values()))

    def gaps(points):
        return np.linalg.norm(colin27.scalp.project(points)[0] - points, axis=1)

    assert np.median(gaps(points)) < 1
    assert gaps(points).mean() < gaps(points * [-1, 1, 1]).mean()
    assert gaps(np.array(list(colin27.landmarks.values()))).max() < 2.5
    cortex = KDTree(colin27.centroids[colin27.tissues == 4])
    depths = cortex.query([1000 * positions[key] for key in ("C3", "C4", "Fpz")])[0]
    assert ((depths > 12) & (depths < 24)).all()
