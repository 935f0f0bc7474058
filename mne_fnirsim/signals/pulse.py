"""The heartbeat."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .channels import Tabulated
from .context import Context
from .distributions import LogNormal, Normal
from .parameters import Value, parameter
from .physiology import TABLE_UNIT
from .spectra import Band, peak_spectrum, random_phases
from .tissue import channel_gains, uniform_od

#: The edges, in Hz, of the bands of ``rate_spectrum`` and ``size_spectrum``.
WANDER_EDGES = np.array([0.002, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64])
#: The drivers that rate and size follow, in the order of their couplings.
FOLLOWED = ("drift", "mayer", "respiration")


@dataclass(frozen=True, repr=False, kw_only=True)
class Pulse(Tabulated):
    """The heartbeat: a fast rise and a slow fall, at a rate that varies.

    Parameters
    ----------
    hbo : float
        The RMS of ΔHbO in the scalp below the skin, in molar.
    hbr_ratio : float
        ΔHbR over ΔHbO.
    skin, brain : float
        The size in the outer 3 mm and in gray matter, over that in the deeper scalp.
    variation : float
        The standard deviation of the logarithm of each channel's gain.
    rate : float
        The mean heart rate, in Hz.
    rate_variation, size_variation : float
        The relative standard deviation over time of the rate, and of the size.
    harmonics, phases : sequence of float
        The waveform is the sum over k of ``harmonics[k - 1] cos(k φ + phases[k - 1])``,
        scaled to an RMS of 1. Phases are in radians.
    delay : float
        The standard deviation of the arrival time over channels, in s.
    rate_spectrum, size_spectrum : sequence of float | None
        The shares of the variance of rate and size in the seven bands between 0.002,
        0.01, 0.02, 0.04, 0.08, 0.16, 0.32 and 0.64 Hz. By default both wander at the
        frequencies of Mayer waves and of breathing.
    scatter : float
        The RMS of each channel's own departures from the waveform, over the pulse's.
    scatter_width : float
        How fast those change: the standard deviation of their spectrum, in Hz.
    scatter_tilt : float
        Their power at harmonic k is that of the pulse times k to this power.
    vessels : float
        As in :class:`MayerWaves`.
    rate_coupling, size_coupling : sequence of float
        The correlation of the rate, and of the size, with the body's slow waves, Mayer
        waves and breathing. Their squares add up to 1 at most, and the rest wanders
        by itself. The rate also follows the task; see :class:`ScalpResponse`.
    rate_leads, size_leads : sequence of float
        The angles by which each leads those three, in radians.
    channels : ChannelTable | None
        From calibration: each channel's size, delay and shape. On their montage they
        take the place of ``hbr_ratio``, ``skin``, ``brain``, ``variation`` and
        ``delay``.
    """

    key, follows = "pulse", True
    table_columns = ("size", "delay", "overtones", "twist", "scatter")
    superseded = ("hbr_ratio", "skin", "brain", "variation", "delay")
    hbo: Value = parameter(LogNormal(0.11e-6, 0.2), "M", 0, 1e-4)
    hbr_ratio: Value = parameter(0.18, "", -10, 10)
    skin: Value = parameter(2.5, "", 0, 100)
    brain: Value = parameter(3.0, "", 0, 100)
    variation: Value = parameter(0.3, "", 0, 2)
    rate: Value = parameter(Normal(1.1, 0.13), "Hz", 0.3, 5)
    rate_variation: Value = parameter(0.05, "", 0, 0.3)
    size_variation: Value = parameter(0.1, "", 0, 0.5)
    harmonics: Value = parameter((1.0, 0.35, 0.13, 0.04), length=-1)
    phases: Value = parameter((0.0, 1.4, 2.8, 4.2), "rad", -7, 7, length=-1)
    delay: Value = parameter(0.015, "s", 0, 1)
    rate_spectrum: Value = parameter(None, length=7)
    size_spectrum: Value = parameter(None, length=7)
    scatter: Value = parameter(0.0, "", 0, 10)
    scatter_width: Value = parameter(0.1, "Hz", 0.01, 1)
    scatter_tilt: Value = parameter(1.0, "", -4, 6)
    vessels: Value = parameter(0.0, "", 0, 1)
    rate_coupling: Value = parameter((0.3, 0.5, 0.45), "", 0, 1, length=3)
    size_coupling: Value = parameter((0.3, 0.25, 0.5), "", 0, 1, length=3)
    rate_leads: Value = parameter((-0.3, 1.4, 3.0), "rad", -7, 7, length=3)
    size_leads: Value = parameter((1.5, -2.2, 1.0), "rad", -7, 7, length=3)

    def __post_init__(self) -> None:
        super().__post_init__()
        heights: Any = getattr(self.harmonics, "alpha", self.harmonics)
        if len(heights) != len(self.phases):
            raise ValueError("Pulse needs as many phases as harmonics. Give both.")
        if isinstance(self.harmonics, tuple) and not any(self.harmonics):
            raise ValueError("Pulse.harmonics are all 0. For no pulse, set hbo=0.")

    def drive(self, context: Context, rng: np.random.Generator) -> None:
        """Let the heart beat, at a rate and size that follow the body."""
        p, drivers = context.draw(self), context.drivers
        wander = _wander(p.rate_spectrum, context, rng)
        wander = _follow(drivers, p.rate_coupling, p.rate_leads, wander)
        change = p.rate_variation * wander + drivers.get("task_heart_rate", 0.0)
        rate = p.rate * (1 + change)
        beats = rng.random() + np.cumsum(rate) / context.sfreq
        wander = _wander(p.size_spectrum, context, rng)
        wander = _follow(drivers, p.size_coupling, p.size_leads, wander)
        size = np.exp(p.size_variation * wander - p.size_variation**2)

        orders = 2 * np.pi * np.arange(1, len(p.harmonics) + 1)
        phase = orders[:, None] * (beats % 1) + np.array(p.phases)[:, None]
        phase = phase.astype(np.float32)  # whose sines take a tenth of the time
        waves = np.concatenate([np.cos(phase), np.sin(phase)]) * size
        heights = np.array(p.harmonics) * math.sqrt(2) / math.hypot(*p.harmonics)
        pulse = heights @ waves[: len(heights)]
        drivers.update(heart_rate=rate, heart_beats=beats, pulse=pulse)
        context.kept[context.key] = p, orders, waves

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, orders, waves = self.driven(context, rng)
        steps = np.arange(len(p.harmonics))
        heights = np.array(p.harmonics)[None]
        if table := self.table(context):
            od, scatter = table["size"] * p.hbo / TABLE_UNIT, table["scatter"]
            delays, twist = table["delay"][:, 0], table["twist"][:, :1] * steps
            heights = heights * np.where(steps, table["overtones"][:, :1], 1)
        else:
            gains = p.hbo * channel_gains(context, p.variation, p.vessels)
            od = uniform_od(context.scene, p.hbr_ratio, p.skin, p.brain)
            od, scatter, twist = od * gains[:, None], np.ones(1), np.zeros(1)
            delays = p.delay * context.channel_normals("delay")
        context.record("channel_delays", delays)

        heights = heights * np.sqrt(2 / (heights**2).sum(axis=1, keepdims=True))
        lag = np.outer(delays * p.rate, orders) - twist
        weights = np.concatenate([heights * np.cos(lag), heights * np.sin(lag)], 1)
        weights = (od[:, :, None] * weights[:, None]).reshape(od.size, -1)
        total = (weights @ waves).reshape(context.shape)
        if p.scatter:
            own = p._scatter(waves, context, rng)
            total += (p.scatter * scatter * od)[:, :, None] * own[:, None]
        return total

    def _scatter(
        self, waves: np.ndarray, context: Context, rng: np.random.Generator
    ) -> np.ndarray:
        """Give each channel the waves with weights that wander, at an RMS of 1."""
        n_channels, _, n_times = context.shape
        band, weights = peak_spectrum(0, self.scatter_width, context.sfreq, n_times)
        shares = scatter_shares(self.harmonics, self.scatter_tilt)
        total = np.zeros((n_channels, n_times))
        for wave, share in zip(waves, np.tile(shares, 2), strict=True):
            draws = rng.standard_normal((n_channels, len(weights)))
            total += band.synthesize(draws * weights) * (math.sqrt(share) * wave)
        return total


def scatter_shares(harmonics: Any, tilt: float) -> np.ndarray:
    """Give each harmonic's share of the power of ``Pulse.scatter``."""
    power = np.square(harmonics) * np.arange(1.0, len(harmonics) + 1) ** tilt
    return power / power.sum()


def _follow(
    drivers: dict[str, np.ndarray], couplings: Any, leads: Any, own: np.ndarray
) -> np.ndarray:
    """Mix the drivers that there are with a series of its own, to a variance of 1."""
    series, weights, taken = [own], [0.0], 0.0
    for name, coupling, lead in zip(FOLLOWED, couplings, leads, strict=True):
        if coupling and name in drivers:
            series += drivers[name], drivers[f"{name}_ahead"]
            weights += coupling * math.cos(lead), coupling * math.sin(lead)
            taken += coupling**2
    weights[0] = math.sqrt(max(1 - taken, 0))
    return np.dot(weights, series) / math.sqrt(max(taken, 1))


def _wander(shares: Any, context: Context, rng: np.random.Generator) -> np.ndarray:
    """Draw a slow series of variance 1."""
    band, weights = _wander_spectrum(shares, context.sfreq, len(context.times))
    if shares is None:
        return band.synthesize(rng.standard_normal(len(weights)) * weights)
    return band.synthesize(random_phases(rng, len(weights)) * weights)


@lru_cache(maxsize=4)
def _wander_spectrum(
    shares: Any, sfreq: float, n_times: int
) -> tuple[Band, np.ndarray]:
    if shares is None:
        return peak_spectrum(0.08, 0.1, sfreq, n_times)
    band = Band.between(0, WANDER_EDGES[-1], 0.01, sfreq, n_times)
    density = np.array([0, *(shares / np.diff(WANDER_EDGES)), 0])
    return band, band.weights(density[np.searchsorted(WANDER_EDGES, band.frequencies)])
