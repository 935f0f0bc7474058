"""What a model's parts are told about the montage and the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..utils.seeds import NamedDraws
from .events import Events
from .hrf import HRF
from .parameters import Parameters, Value
from .regressors import Regressor
from .scene import Scene

P = TypeVar("P", bound=Parameters)


class RegionResponse(NamedTuple):
    """One region's response to one condition."""

    condition: str
    #: The index into ``Scene.regions``.
    region: int
    amplitude: Value | None = None
    hrf: HRF | None = None
    #: Where the amplitude is that of a channel: the ΔHbO that Beer-Lambert recovers
    #: in each channel for a unit of cortical ΔHbO and of ΔHbR, (n_channels, 2).
    recovery: np.ndarray | None = None
    #: The duration of the event whose peak the amplitude is; by default the longest.
    reference_duration: float | None = None
    #: A continuous stimulus in place of the condition's events.
    regressor: Regressor | None = None
    inverted: bool = False


class Artifacts(NamedTuple):
    """Artifacts of one kind, with one entry for each in every array."""

    kind: str
    #: (n, k): the measurements hit, as ``channel * n_wavelengths + wavelength``.
    measurements: np.ndarray
    onset: np.ndarray
    duration: np.ndarray
    size: np.ndarray
    #: The component of ΔOD that holds them.
    component: str = "motion"


@dataclass(eq=False, repr=False)
class Context:
    """The first argument of a part, which is called as ``part(context, rng)``.

    Attributes
    ----------
    scene : Scene
        The montage and its pathlengths.
    sfreq : float
        The sampling rate, in Hz.
    times : ndarray, shape (n_times,)
        In seconds from the first sample.
    events : Events
        Arrays ``onset``, ``duration`` and ``condition``.
    sources : tuple of RegionResponse
        Which ``region`` responds to which ``condition``.
    od : ndarray, shape (n_channels, n_wavelengths, n_times)
        The ΔOD of the parts before this one. It is read-only.
    subject_rng : numpy.random.Generator
        This part's stream for what stays the same over a subject's runs.
    drivers : dict of ndarray
        What the body does, on ``times``: ``"blood_pressure"`` (its change, in mmHg),
        ``"heart_rate"`` (Hz), ``"heart_beats"`` (their running count), ``"pulse"``
        (its waveform), ``"respiration"``, ``"mayer"`` and ``"drift"`` (each of variance
        1), ``"task"`` (the systemic response, with a peak of 1), ``"head_angle"``
        (radians about x, y and z) and ``"networks"`` (their ΔHbO in each of the scene's
        regions). A part that the model lacks leaves its own out.
    subject_draws, run_draws : NamedDraws
        The same for the subject and for this run, by name: ``normal(name)`` gives a
        number and ``stream(name)`` a generator, whatever else is drawn.
    """

    scene: Scene
    sfreq: float
    times: np.ndarray
    events: Events
    sources: tuple[RegionResponse, ...]
    od: np.ndarray
    subject_rng: np.random.Generator
    key: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    artifacts: list[Artifacts] = field(default_factory=list)
    #: The factor by which the optodes' coupling changes the baseline intensity.
    coupling: np.ndarray | float = 1.0
    #: Set by a part that knows the noise of dark pairs, which it then gives itself.
    fills_dark: bool = False
    subject_draws: NamedDraws = field(default_factory=lambda: NamedDraws(b"subject"))
    run_draws: NamedDraws = field(default_factory=lambda: NamedDraws(b"run"))
    #: The subject's draws that all parts share.
    body_draws: NamedDraws = field(default_factory=lambda: NamedDraws(b"body"))
    drivers: dict[str, np.ndarray] = field(default_factory=dict)
    #: By a part's name, how far this person does it together with a group, from 0 to 1.
    together: Mapping[str, float] = field(default_factory=dict)
    #: This part's draws that the whole group shares.
    group_draws: NamedDraws = field(default_factory=lambda: NamedDraws(b"group"))
    #: By a part's name, what its ``drive`` keeps for its call.
    kept: dict[str, Any] = field(default_factory=dict)
    #: ΔOD that a response adds to what the scene's pathlengths make of the cortex.
    beyond_cortex: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of ΔOD: (n_channels, n_wavelengths, n_times)."""
        return self.od.shape

    def record(self, name: str, value: ArrayLike) -> None:
        """Put a drawn value into ``Simulation.parameters``.

        Parameters
        ----------
        name : str
            Its name, which gets the part's name as a prefix.
        value : float | str | array-like
            The value.
        """
        self.parameters[f"{self.key}.{name}"] = value

    def draw(self, part: P) -> P:
        """Draw the subject's values of a :class:`Part`, and record them."""
        drawn = part.draw(self.subject_draws)
        self.parameters.update(drawn.numbers(f"{self.key}."))
        return drawn

    def add_driver(self, name: str, series: np.ndarray) -> None:
        """Add to a driver that several parts may move, such as blood pressure."""
        known = self.drivers.get(name)
        self.drivers[name] = series if known is None else known + series

    def channel_normals(self, name: str) -> np.ndarray:
        """Give the subject's standard normal number for each channel, by its name."""
        return self.subject_draws.normals(name, self.scene.channel_codes)

    def optode_normals(self, name: str | Sequence[str]) -> np.ndarray:
        """Give the same for each channel's source and detector, (n_channels, 2)."""
        return self.subject_draws.normals(name, self.scene.optode_codes)

    @cached_property
    def vessels(self) -> np.ndarray:
        """How richly the tissue under each channel is supplied, as a normal score."""
        return self.body_draws.normals("vessels", self.scene.channel_codes)

    def add_artifact(
        self, kind: str, channels: ArrayLike, onset: float, duration: float, size: float
    ) -> None:
        """Put a row into ``Simulation.artifacts``.

        Parameters
        ----------
        kind : str
            Such as ``"spike"``.
        channels : array-like of int
            Indices into ``scene.channels``. All their wavelengths count as hit.
        onset, duration : float
            In seconds, until the artifact has gone.
        size : float
            In ΔOD.
        """
        n_channels, n_wavelengths, _ = self.shape
        hit = np.arange(n_channels)[np.asarray(channels)].reshape(-1, 1)
        measurements = (hit * n_wavelengths + np.arange(n_wavelengths)).reshape(1, -1)
        values = np.array([[onset], [duration], [size]], float)
        self.artifacts.append(Artifacts(kind, measurements, *values))

    def __repr__(self) -> str:
        return f"<Context | {self.key}, shape {self.shape}, {self.sfreq:g} Hz>"
