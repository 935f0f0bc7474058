"""Parameters that calibration fits for each channel of one montage."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .context import Context
from .part import Part
from .registry import Saved
from .scene import Scene

#: Optional columns: factors on a measurement's amplitude at these frequencies, in Hz.
BANDS = {f"at {f:g} Hz": f for f in (0.008, 0.025, 0.055, 0.095, 0.145, 0.28)}


def _labels(scene: Scene) -> list[str]:
    return [f"{name} {nm:g}" for name in scene.channels for nm in scene.wavelengths]


@dataclass(frozen=True, repr=False)
class ChannelTable(Saved):
    """A part's values for each channel and wavelength of one montage.

    :func:`~mne_fnirsim.calibrate` makes these. A table serves a montage whose channels
    are all in it, with the same names, wavelengths and lengths. On any other, the part
    goes by its other parameters.

    Parameters
    ----------
    columns : tuple of str
        The names of the values.
    rows : tuple of tuple
        A name such as ``"S1_D1 760"``, the channel's length in mm, and the values.
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        object.__setattr__(self, "rows", tuple(map(tuple, self.rows)))
        for row in self.rows:
            numbers = [x for x in row[1:] if isinstance(x, int | float)]
            if not (
                len(row) == len(numbers) + 1 == len(self.columns) + 2
                and all(map(math.isfinite, numbers))
            ):
                raise ValueError(
                    "A row of a ChannelTable holds a name, a length and a finite "
                    f"number for each of {', '.join(self.columns)}, not {row}."
                )

    @classmethod
    def from_arrays(cls, scene: Scene, **columns: ArrayLike) -> Self:
        """Tabulate values of the shape (channel, wavelength) to four digits."""
        arrays = [scene.distances[:, None], *columns.values()]
        flat = [np.broadcast_to(a, scene.dark.shape).ravel() for a in arrays]
        rows = zip(_labels(scene), np.transpose(flat), strict=True)
        return cls(
            tuple(columns),
            tuple(
                (name, *(float(f"{x:.4g}") + 0.0 for x in row)) for name, row in rows
            ),
        )

    @cached_property
    def _arrays(self) -> tuple[dict[str, int], np.ndarray]:
        index = {row[0]: i for i, row in enumerate(self.rows)}
        return index, np.array([row[1:] for row in self.rows], float)

    def select(self, scene: Scene) -> dict[str, np.ndarray] | None:
        """Give each column as (channel, wavelength), or None for another montage."""
        index, values = self._arrays
        rows = [index.get(label, -1) for label in _labels(scene)]
        if -1 in rows:
            return None
        lengths, *columns = values[rows].T.reshape(-1, *scene.dark.shape)
        if np.abs(lengths - scene.distances[:, None]).max() > 0.5:
            return None
        return dict(zip(self.columns, columns, strict=True))

    def __repr__(self) -> str:
        return f"<ChannelTable | {len(self.rows)} rows, {len(self.columns)} columns>"


def mix_modes(
    table: dict[str, np.ndarray], common: np.ndarray, local: np.ndarray
) -> np.ndarray:
    """Turn independent numbers of variance 1 into ones with a table's covariance.

    A measurement has the standard deviation ``size``, and correlates by ``mode1``,
    ``mode2`` ... with the rows of ``common`` (mode, n) and by ``own`` with what its
    channel's wavelengths share. ``local`` is (channel, wavelength + 1, n). With lags
    in the table, the numbers are pairs of cosine and sine weights.
    """
    modes, own, rest = loadings(table)
    size = table["size"][:, :, None]
    if np.iscomplexobj(modes):
        common, local = common.view(complex), local.view(complex)
    mixed = (size * modes) @ common[: modes.shape[2]]
    mixed += size * own * local[:, :1]
    mixed += size * rest * local[:, 1:]
    return mixed.view(float)


def loadings(table: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """Give the weights (channel, wavelength, k) on modes, on ``own`` and on the rest.

    The columns ``lag1``, ``lag2`` ... and ``own_lag``, in radians, make them complex.
    """
    count = count_modes(table)
    modes = np.stack([v for k, v in table.items() if k.startswith("mode")], axis=2)
    own = table["own"][:, :, None]
    rest = np.sqrt(np.maximum(1 - (modes**2).sum(axis=2, keepdims=True) - own**2, 0))
    if "own_lag" in table:
        lags = np.stack([table[f"lag{i + 1}"] for i in range(count)], axis=2)
        modes = modes * np.exp(1j * lags)
        own = own * np.exp(1j * table["own_lag"][:, :, None])
    return modes, own, rest


def band_weights(f: np.ndarray) -> np.ndarray:
    """Give the share (band, frequency) that each of ``BANDS`` has in a frequency."""
    knots = np.log([*BANDS.values(), 0.6])
    logs = np.log(np.maximum(f, 1e-6))
    return np.array([np.interp(logs, knots, row) for row in np.eye(len(knots))[:-1]])


def count_modes(table: dict[str, np.ndarray]) -> int:
    """Give the number of rows that :func:`mix_modes` needs in ``common``."""
    return sum(name.startswith("mode") for name in table)


def check_table(owner: Any, columns: tuple[str, ...]) -> None:
    """Refuse ``channels`` that are no table with these columns."""
    table = owner.channels
    if table is not None and not (
        isinstance(table, ChannelTable) and set(columns) <= set(table.columns)
    ):
        raise TypeError(
            f"{type(owner).__name__}.channels must be None or a ChannelTable with "
            f"the columns {', '.join(columns)}, not {table!r}."
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Tabulated(Part):
    """The base of parts that may hold values for each channel of one montage."""

    #: The columns that a table needs, and the parameters whose place it takes.
    table_columns: ClassVar[tuple[str, ...]] = ("size", "own", "mode1")
    superseded: ClassVar[tuple[str, ...]] = ()

    channels: ChannelTable | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_table(self, self.table_columns)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed.

        Parameters
        ----------
        **changes
            The new values, by name. To change one that a table of ``channels`` takes
            the place of, pass ``channels=None`` as well.

        Returns
        -------
        object
            The copy.
        """
        new = super().replace(**changes)
        idle = [k for k in self.superseded if getattr(new, k) != getattr(self, k)]
        if idle and new.channels is not None and new.channels is self.channels:
            raise ValueError(
                f"Changing {' and '.join(idle)} would do nothing on the montage that "
                f"this {type(self).__name__} was calibrated on, where each channel has "
                "its own values. Pass channels=None as well."
            )
        return new

    def table(self, context: Context) -> dict[str, np.ndarray] | None:
        """Give the fitted columns, if they are those of the context's montage."""
        if self.channels is None:
            return None
        table = self.channels.select(context.scene)
        context.record("channels", "drawn" if table is None else "fitted")
        return table
