"""FreeSurfer's average cortex, at the 10,242 vertices a side that nilearn ships."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.files import PathLike, atomic_path
from .geometry import transform
from .head_mesh import HeadMesh
from .interpolation import neighbor_weights
from .labels import GRAY

_SIDES = {"lh": "left", "rh": "right"}
_SURFACES = {"white": "white", "pial": "pial", "inflated": "infl"}
_SURFACES |= {"sphere": "sphere", "sphere.reg": "sphere"}
#: From fsaverage's MNI305 to MNI152, by FreeSurfer's affine.
_TO_MNI = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)


@cache
def _read(name: str, side: str) -> Any:
    import nibabel
    from nilearn.datasets import fetch_surf_fsaverage

    image: Any = nibabel.load(fetch_surf_fsaverage("fsaverage5")[f"{name}_{side}"])
    return image.agg_data()


def to_fsaverage(head: HeadMesh) -> Any:
    """Give the sparse (vertex, element) map from gray matter to fsaverage, left first.

    A vertex takes the gray matter of its own hemisphere that is nearest in MNI.
    """
    from scipy import sparse

    if not head.has_mni:
        raise ValueError(
            f"The head {head.name!r} is not registered to MNI, so it has no place on "
            "fsaverage. Give it landmarks, or use get_image()."
        )
    gray = np.flatnonzero(head.tissues == GRAY)
    points = head.nodes_in_mni()[head.elements[gray]].mean(axis=1)
    every, rows = sparse.eye_array(len(head.tissues), format="csr"), []
    for side in _SIDES.values():
        own = (points[:, 0] > 0) == (side == "right")
        pial = transform(_TO_MNI, _read("pial", side)[0].astype(float))
        rows.append(neighbor_weights(points[own], pial, 4) @ every[gray[own]])
    return sparse.vstack(rows, format="csr")


def make_subjects_dir(path: PathLike) -> Path:
    """Write the surfaces on which MNE plots ``Simulation.to_stc()``, with no download.

    Parameters
    ----------
    path : path-like
        A folder for this use alone: its ``fsaverage`` has 10,242 vertices a side, and
        no volumes or labels. Files that exist are kept.

    Returns
    -------
    Path
        The folder, to pass as ``subjects_dir``.

    Examples
    --------
    >>> from mne_fnirsim.anatomy import make_subjects_dir
    >>> (make_subjects_dir("subjects") / "fsaverage/surf/lh.inflated").exists()
    True
    """
    from nibabel.freesurfer import write_geometry, write_morph_data

    root = Path(path).expanduser()
    folder = root / "fsaverage" / "surf"
    folder.mkdir(parents=True, exist_ok=True)
    for prefix, side in _SIDES.items():
        for name, theirs in (_SURFACES | {"curv": "curv"}).items():
            if (target := folder / f"{prefix}.{name}").exists():
                continue
            with atomic_path(target, overwrite=True) as partial:
                if name == "curv":
                    write_morph_data(partial, _read(theirs, side))
                else:
                    points, faces = _read(theirs, side)
                    write_geometry(partial, points, faces, "fsaverage5")
    return root
