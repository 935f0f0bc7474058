import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.io import loadmat

from mne_fnirsim.anatomy import Head, Sphere, geometry
from mne_fnirsim.anatomy.segmentation import clean_tissues, make_solid

RADII = np.array([36, 30, 24, 21, 16])
AFFINE = nibabel.affines.from_matvec(1.5 * np.eye(3), [-39, -39, -39])
POINTS = geometry.transform(AFFINE, np.moveaxis(np.indices((53, 53, 53)), 0, -1))
BALL = (np.linalg.norm(POINTS, axis=-1)[..., None] < RADII).sum(-1).astype(np.uint8)
SHELLS = -np.diff(4 / 3 * np.pi * RADII**3, append=0)


def tissue_volumes(head):
    return np.bincount(head.tissues, head.volumes)[1:]


@pytest.fixture(scope="module")
def ball():
    return Head.from_volume(BALL, AFFINE)


def test_shells_are_recovered(ball):
    assert_allclose(tissue_volumes(ball), SHELLS, rtol=0.05)
    assert geometry.quality(ball.nodes, ball.elements).min() > 0.1
    radii = np.linalg.norm(ball.scalp.vertices, axis=1, keepdims=True)
    assert_allclose(radii, 36, atol=0.8)  # Half a voxel.
    assert radii.std() < 0.2
    assert_allclose(
        ball.scalp.normals_at(ball.scalp.vertices),
        ball.scalp.vertices / radii,
        atol=0.15,
    )
    assert ball.circumference == pytest.approx(2 * np.pi * 36, rel=0.01)
    assert (ball.region_names, ball.landmarks, ball.frame) == ((), {}, "native")


def test_density(ball):
    dense = Head.from_volume(BALL, AFFINE, density=2)
    assert len(dense.elements) / len(ball.elements) == pytest.approx(2, rel=0.15)
    patch = Sphere((0, 0, 19), 10)
    a, b = (head.weights(patch) @ head.volumes for head in (ball, dense))
    assert a == pytest.approx(b, rel=0.05)
    with pytest.warns(RuntimeWarning, match="Raise density"):
        Head.from_volume(BALL, AFFINE, density=0.03)


def test_relabelled_volume_gives_the_same_mesh(ball):
    names = {
        -10 * i: name for i, name in enumerate(["air", "scalp", "skull", "csf", 4, 5])
    }
    assert (
        Head.from_volume(BALL * -10.0, AFFINE, tissue_map=names).digest == ball.digest
    )


def test_files_with_other_axes_keep_left_and_right(tmp_path):
    labels = BALL.copy()
    labels[(BALL == 5) & (POINTS[..., 0] < 0)] = 4
    image = nibabel.Nifti1Image(labels, AFFINE).as_reoriented([[2, -1], [0, 1], [1, 1]])
    image = nibabel.Nifti1Image(image.dataobj, np.diag([1e-3] * 3 + [1]) @ image.affine)
    image.header.set_xyzt_units("meter")
    image.to_filename(tmp_path / "labels.nii.gz")
    sides = 1 + (POINTS[::2, ::2, ::2, 0] > 0).astype(np.uint8)
    atlas = nibabel.Nifti1Image(sides, AFFINE @ np.diag([2, 2, 2, 1]))
    head = Head.from_volume(
        tmp_path / "labels.nii.gz",
        atlas=atlas,
        region_names=["Left", "Right"],
        landmarks={"Cz": (0, 0, 36)},
        density=0.5,
    )
    assert head.centroids[head.tissues == 5, 0].min() > -2
    assert head.centroids[head.weights("left") > 0, 0].max() < 3
    assert head.centroids[head.weights("right") > 0, 0].min() > 0
    assert_array_equal(head.region_index >= 0, head.tissues == 4)


def test_a_block_of_one_tissue():
    head = Head.from_volume(np.ones((30, 30, 40), bool), np.diag([2, 2, 1, 1]))
    assert_allclose(tissue_volumes(head), [60 * 60 * 40], rtol=0.04)


def test_cleaning():
    dirty = BALL.copy()
    dirty[24:28, 24:28, 24:28] = 2  # Bone in the brain.
    dirty[26, 26, 48] = 4  # An island in the scalp.
    dirty[8, 25:28, 25:28] = 0  # A sinus.
    dirty[0, 0, 0] = 1  # Dust.
    dirty[(BALL == 3) & (POINTS[..., 1] > 18)] = 2  # A gap in the CSF.
    clean = clean_tissues(make_solid(dirty, AFFINE), AFFINE)
    assert (clean[24:28, 24:28, 24:28] >= 3).all()
    assert clean[26, 26, 48] == 1
    assert (clean[8, 25:28, 25:28] == 2).all()
    assert_array_equal(clean > 0, BALL > 0)
    assert_array_equal(clean == 4, BALL == 4)
    assert clean[ndimage.binary_dilation(clean >= 4)].min() == 3


def test_cleaning_adds_no_tissue_and_warns_of_large_changes():
    no_csf = np.where(BALL == 3, 2, BALL)
    assert_array_equal(clean_tissues(no_csf, AFFINE), no_csf)
    no_csf[24:28, 24:28, 24:28] = 3
    with pytest.warns(RuntimeWarning) as caught:
        Head.from_volume(no_csf, AFFINE, density=0.3)
    assert "clean=False" in str(caught[0].message)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"affine": None}, "needs affine"),
        ({"affine": np.eye(3)}, "4 x 4"),
        ({"affine": np.diag([1, 1, 0, 1])}, "invertible"),
        ({"affine": np.diag([1e-3] * 3 + [1])}, "from m to mm"),
        ({"labels": BALL[0]}, "3D"),
        ({"labels": BALL / 2}, "whole numbers"),
        ({"labels": (6 - BALL) % 6}, "another order"),
        ({"labels": BALL * 0}, "only air"),
        ({"labels": BALL * 2}, "tissue_map"),
        ({"labels": np.ones((30, 30, 1))}, "too thin"),
        ({"labels": nibabel.Nifti1Image(BALL, np.eye(4)), "density": 0}, "density"),
        ({"tissue_map": {1: "skin"}}, "Unknown tissue"),
        ({"atlas": BALL[::2], "region_names": ["a"]}, "atlas_affine"),
        ({"atlas": BALL * 0, "region_names": ["a"]}, "No region"),
        ({"atlas": BALL, "region_names": ["a"]}, "lacks"),
        ({"region_names": ["a"]}, "need an atlas"),
    ],
)
def test_bad_volumes(options, message):
    with pytest.raises(ValueError, match=message):
        Head.from_volume(**{"labels": BALL, "affine": AFFINE} | options)


def test_file_without_orientation(tmp_path):
    nibabel.Nifti1Image(BALL, None).to_filename(tmp_path / "labels.nii")
    with pytest.raises(ValueError, match="left and right"):
        Head.from_volume(tmp_path / "labels.nii")


@pytest.mark.slow
def test_a_real_segmentation(shared, simulates_on):
    labels = loadmat(shared / "heads/Subject03_volume.mat")["vol"]
    # FreeSurfer's conformed axes: left, inferior, anterior.
    affine = [[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]]
    head = Head.from_volume(labels, affine)
    assert_allclose(tissue_volumes(head), np.bincount(labels.ravel())[1:], rtol=0.1)
    assert geometry.quality(head.nodes, head.elements).min() > 0.05
    upper = head.centroids[head.scalp.elements, 2] > 0
    assert set(head.tissues[head.scalp.elements[upper]]) == {1}
    assert 520 < head.circumference < 600
    simulates_on(head)
