"""A montage on a head, as the plain arrays that a model's parts work with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..io.channels import optodes_of
from ..utils.seeds import name_codes

# Light crosses the skin twice whatever the separation, so its path in the outer 3 mm
# levels off at this many mm. On Colin27 the curve holds to about 10 %.
_SKIN_PATH = 43.0
_STRIP = 64  # cells


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """A montage on a head, as plain arrays.

    Attributes
    ----------
    channels : tuple of str
        The source-detector pairs, such as ``"S1_D1"``.
    wavelengths : ndarray, shape (n_wavelengths,)
        Ascending, in nm.
    pairs : ndarray, shape (n_channels, 2)
        The index of each channel's source and detector among the optodes.
    distances : ndarray, shape (n_channels,)
        In mm.
    extinction : ndarray, shape (n_wavelengths, 2)
        Of HbO and HbR, in 1/(mm M), for natural logarithms.
    pathlength : dict of ndarray, shape (n_channels, n_wavelengths)
        In each tissue, in mm.
    regions : tuple of str
        The active regions.
    region_pathlength : ndarray, shape (n_channels, n_wavelengths, n_regions)
        In mm.
    light : ndarray, shape (n_channels, n_wavelengths)
        The detected light, where a typical 30 mm channel has 1.
    measured : ndarray of bool, shape (n_channels, n_wavelengths)
        Where ``light`` comes from a recording, and so holds the optodes' coupling.
    dark : ndarray of bool, shape (n_channels, n_wavelengths)
        Pairs too far apart to carry light.
    patches : dict of tuple
        For ``"scalp"`` and ``"gray"``, the centres of small cells (n_cells, 3) in mm
        and each channel's share of pathlength in them (n_channels, n_cells).
    positions : ndarray, shape (n_channels, 3) | None
        The middle of each channel, in mm. Here and in ``patches``, x runs to the right
        from the midline, y to the front and z up.
    """

    channels: tuple[str, ...]
    wavelengths: np.ndarray
    pairs: np.ndarray
    distances: np.ndarray
    extinction: np.ndarray
    pathlength: Mapping[str, np.ndarray]
    regions: tuple[str, ...]
    region_pathlength: np.ndarray
    light: np.ndarray
    measured: np.ndarray
    dark: np.ndarray
    patches: Mapping[str, tuple[np.ndarray, np.ndarray]]
    positions: np.ndarray | None = None
    _factors: dict[tuple[str, int, float], np.ndarray] = field(default_factory=dict)

    @cached_property
    def channel_codes(self) -> np.ndarray:
        """The channels' names as numbers, by which a subject's values are drawn."""
        return name_codes(self.channels)

    @cached_property
    def optode_codes(self) -> np.ndarray:
        """The same for each channel's source and detector, (n_channels, 2)."""
        labels = [label for name in self.channels for label in optodes_of(name)]
        return name_codes(labels).reshape(-1, 2)

    @cached_property
    def skin_path(self) -> np.ndarray:
        """The pathlength (channel, wavelength) in the outer 3 mm of the scalp."""
        return -_SKIN_PATH * np.expm1(-self.pathlength["scalp"] / _SKIN_PATH)

    def local_factor(
        self, tissue: str, spread: float, mirror: float = 0.0
    ) -> np.ndarray:
        """Factor the covariance that channels see of a smooth random field.

        Parameters
        ----------
        tissue : "scalp" | "gray"
            Where the field lies.
        spread : float
            The field has variance 1 and correlation exp(-d² / 2 spread²) at a
            distance d. It is rounded to whole mm.
        mirror : float
            The further correlation of mirror-image places, rounded to tenths.

        Returns
        -------
        ndarray, shape (n_channels, n_channels)
            Times independent normal numbers, it gives the mean of the field along
            each channel's path.
        """
        key = tissue, max(round(spread), 1), round(mirror, 1)
        if key not in self._factors:
            centers, shares = self.patches[tissue]
            covariance = _covariance(centers / key[1], shares, key[2])
            covariance += 1e-6 * np.eye(len(shares))
            if len(self._factors) * covariance.size > 2e7:
                self._factors.clear()
            self._factors[key] = np.linalg.cholesky(covariance)
        return self._factors[key]

    def __repr__(self) -> str:
        return f"<Scene | {len(self.channels)} channels, {len(self.regions)} regions>"


def _covariance(points: np.ndarray, shares: np.ndarray, mirror: float) -> np.ndarray:
    """Give ``shares @ correlation @ shares.T``, for points in units of the spread.

    The correlation is symmetric, so only its upper half is made, a strip at a time.
    """
    squares, ones = -0.5 * (points**2).sum(axis=1), np.ones(len(points))
    # A row of the one times a row of the other is -d² / 2.
    left = np.column_stack([points, squares, ones])
    right = np.column_stack([points, ones, squares])
    shares = shares / np.sqrt(1 + mirror * np.exp(-2 * points[:, 0] ** 2))
    half = np.zeros((len(shares), len(shares)))
    for first in range(0, len(points), _STRIP):
        rows, later = slice(first, first + _STRIP), right[first:].T
        strip = np.exp(left[rows] @ later)
        if mirror:
            strip += mirror * np.exp(left[rows] * [-1, 1, 1, 1, 1] @ later)
        strip[:, :_STRIP] /= 2  # The block on the diagonal is in both halves.
        half += shares[:, rows] @ (strip @ shares[:, first:].T)
    return half + half.T
