"""What calibration finds for each condition of a task."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from ..anatomy import GaussianPatch
from ..utils.checks import check_number
from .channels import ChannelTable, check_table
from .events import Events
from .hrf import PeakHRF, make_hrf
from .parameters import Parameters, Value, parameter
from .registry import Saved

SHORTEST_EVENT = 0.5  # s
#: The time between the knots of a systemic change, in s.
KNOT_STEP = 2.5


@dataclass(frozen=True)
class Site(Saved):
    """A part of the cortex that responds to a condition.

    Parameters
    ----------
    weight : float
        Its peak ΔHbO over the response's ``amplitude``.
    center, fwhm, frame
        Those of a :class:`~mne_fnirsim.GaussianPatch`.
    region : str | None
        A region of the atlas, which takes the patch's place on heads that have it.
    pathlength : float
        How well the montage that was calibrated on saw it: the root sum of squares of
        its channels' partial pathlengths, in mm. Sites are compared by it.

    Examples
    --------
    >>> from mne_fnirsim.signals import Site
    >>> Site(1.0, (-40, -20, 58), 20).patch.name
    'Gauss(-40,-20,58,20,mni)'
    """

    weight: float
    center: tuple[float, ...]
    fwhm: float
    frame: str = "mni"
    region: str | None = None
    pathlength: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", check_number(self.weight, "Site.weight"))
        check_number(self.pathlength, "Site.pathlength", positive=True)
        object.__setattr__(self, "center", self.patch.center)

    @property
    def patch(self) -> GaussianPatch:
        """The site as a shape."""
        return GaussianPatch(self.center, self.fwhm, self.frame)


@dataclass(frozen=True, repr=False, kw_only=True)
class Condition(Parameters):
    """The base of what a part holds for one condition."""

    name: str = ""

    @property
    def found(self) -> bool:
        """Whether the condition has this kind of response at all."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False, kw_only=True)
class CorticalCondition(Condition):
    """Where and how the cortex responds to one condition.

    Parameters
    ----------
    name : str
        The condition.
    sites : tuple of Site
        What responds. With none, the condition has no response.
    gain : float
        A factor on the response's ``amplitude``.
    hrf : HRF | str
        The response to an impulse.
    duration : float | None
        How long the cortex is active after an onset, in s, whatever the events say.
        With None, their own durations count.
    marked : float | None
        If given, an event of this duration lasts ``duration``, and one that is marked
        as a second longer lasts a second longer.
    hbr_ratio, hbr_lag : float
        As in :class:`Response`.
    concentration : float | None
        How alike subjects are in the place of their response. Each divides the sites'
        joint signal among them by a Dirichlet distribution of this concentration.
    channels : ChannelTable | None
        From calibration: the pathlengths in mm, for ``hbo`` and ``hbr``, by which each
        channel sees more or less of the response than the head model says, and the
        standard deviation between subjects of its logarithm, ``variation``. They count
        on their montage, and on a head whose ``gray`` pathlengths are the table's.

    Examples
    --------
    >>> from mne_fnirsim.signals import CorticalCondition, Site
    >>> hand = Site(1.0, (40, -20, 58), 20)
    >>> CorticalCondition(name="Tapping/Left", sites=(hand,), duration=5).duration
    5.0
    """

    sites: tuple[Site, ...] = ()
    gain: Value = parameter(1.0, "", 0, 1e3)
    hrf: Any = PeakHRF()
    duration: Value = parameter(None, "s", 0.01, 3600)
    marked: float | None = None
    hbr_ratio: Value = parameter(-0.35, "", -2, 2)
    hbr_lag: Value = parameter(1.5, "s", -10, 10)
    concentration: float | None = None
    channels: ChannelTable | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "hrf", make_hrf(self.hrf))
        object.__setattr__(self, "sites", tuple(self.sites))
        if not all(isinstance(site, Site) for site in self.sites):
            raise TypeError(f"sites must be a list of Site, not {self.sites!r}.")
        if self.concentration is not None:
            check_number(self.concentration, "concentration", positive=True)
        check_table(self, ("hbo", "hbr", "variation", "gray"))

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed.

        Parameters
        ----------
        **changes
            The new values, by name. To change the ``sites`` of a condition that has a
            table of ``channels``, pass ``channels=None`` as well.

        Returns
        -------
        object
            The copy.
        """
        new = super().replace(**changes)
        if (
            new.sites
            and new.sites != self.sites
            and new.channels is self.channels is not None
        ):
            raise ValueError(
                f"The channels of {self.name!r} would keep a part of the response of "
                "its present sites. Pass channels=None as well."
            )
        return new

    @property
    def found(self) -> bool:
        """Whether the cortex responds."""
        return bool(self.sites and self.gain)

    def events(self, events: Events) -> Events:
        """Give the condition's events the duration that was fitted, once drawn."""
        longest = events.reference(self.name)
        if self.duration is None:
            return replace(events, longest={self.name: longest})
        onsets, durations, _ = events.blocks()
        own = events.condition == self.name
        if self.marked is None:
            lengths = np.full(len(onsets), self.duration)
        else:
            lengths = np.maximum(
                durations - self.marked + self.duration, SHORTEST_EVENT
            )
        return replace(
            events,
            onset=onsets,
            duration=np.where(own, lengths, durations),
            cut=None,
            longest={self.name: self.duration},
        )

    def describe(self) -> dict[str, str]:
        """Write each parameter with its unit."""
        if not self.sites:
            return {"sites": "none: no response was found"}
        sites = (f"{s.weight:.2g} {s.region or s.patch.name}" for s in self.sites)
        return super().describe() | {"sites": " + ".join(sites)}


@dataclass(frozen=True, repr=False, kw_only=True)
class SystemicCondition(Condition):
    """The task-evoked systemic change in one condition.

    Parameters
    ----------
    name : str
        The condition.
    hbo, hbr : sequence of float | None
        ΔHbO and ΔHbR near 2.5 s, 5 s, 7.5 s ... after an onset, as factors on the
        ``hbo`` of the :class:`ScalpResponse`. They are the weights of a quadratic
        B-spline. With None, the condition has no such change.
    every_event : bool
        Whether the change comes even if the condition has no activation.

    Examples
    --------
    >>> from mne_fnirsim.signals import ScalpResponse, SystemicCondition
    >>> swing = SystemicCondition(name="Speech", hbo=(0.5, 1, 0.2, -0.6, -0.3))
    >>> part = ScalpResponse(conditions=[swing])
    """

    hbo: Value = parameter(None, "", -1e3, 1e3, length=-1)
    hbr: Value = parameter(None, "", -1e3, 1e3, length=-1)
    every_event: bool = False

    @property
    def found(self) -> bool:
        """Whether there is a systemic change."""
        return bool(self.hbo or self.hbr)

    def courses(self, times: np.ndarray, onsets: np.ndarray, sizes: Any) -> np.ndarray:
        """Add up the changes after these onsets, as (chromophore, time), once drawn."""
        heights = np.zeros((2, max(len(self.hbo or ()), len(self.hbr or ()))))
        for row, values in zip(heights, (self.hbo or (), self.hbr or ()), strict=True):
            row[: len(values)] = values
        total, count = np.zeros((2, len(times))), heights.shape[1]
        for onset, size in zip(onsets, sizes, strict=True):
            span = slice(
                *np.searchsorted(times, [onset, onset + (count + 2) * KNOT_STEP])
            )
            total[:, span] += size * heights @ spline_basis(times[span] - onset, count)
        return total

    def describe(self) -> dict[str, str]:
        """Write each parameter with its unit."""
        return (
            super().describe() if self.found else {"hbo": "none: no change was found"}
        )


def spline_basis(lags: np.ndarray, count: int) -> np.ndarray:
    """Give the splines (knot, lag) of a systemic change, all 0 until its onset."""
    steps = lags / KNOT_STEP
    # The first starts at the onset, and so rises faster.
    steps = np.where(steps < 1, 1.5 * steps - 0.5, steps)
    x = np.abs(steps - np.arange(1, count + 1)[:, None])
    return np.where(x < 0.5, 0.75 - x**2, 0.5 * np.maximum(1.5 - x, 0) ** 2)


C = TypeVar("C", bound=Condition)


def check_conditions(conditions: Any, cls: type[C]) -> tuple[C, ...]:
    """Give a part's conditions as a tuple, or say what is wrong with them."""
    if not isinstance(conditions, tuple | list) or not all(
        isinstance(item, cls) for item in conditions
    ):
        raise TypeError(f"conditions is a list of {cls.__name__}, not {conditions!r}.")
    if len({item.name for item in conditions}) < len(conditions):
        raise ValueError("Two of the conditions have one name. Give each once.")
    return tuple(conditions)


def describe_conditions(rows: dict[str, str], conditions: Any) -> dict[str, str]:
    """Put each condition's parameters in the place of a part's row ``conditions``."""
    return {name: text for name, text in rows.items() if name != "conditions"} | {
        f"{item.name}.{name}": text
        for item in conditions
        for name, text in item.describe().items()
        if name != "name"
    }


def refuse_idle(old: Any, new: Any) -> None:
    """Refuse a change to a time course that every fitted condition would hide."""
    names = [
        k
        for k in ("hrf", "hbr_ratio", "hbr_lag")
        if vars(new).get(k) != vars(old).get(k)
    ]
    if (
        names
        and new.conditions == old.conditions
        and any(c.found for c in new.conditions)
    ):
        raise ValueError(
            f"Changing {' and '.join(names)} would do nothing for the conditions that "
            "were calibrated on, which have their own. Change those in conditions=, or "
            "pass conditions=() as well."
        )
