"""Systemic physiology as haemoglobin changes in the scalp and in the brain."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .context import Context
from .distributions import LogNormal, Normal
from .hrf import PeakHRF, make_hrf
from .parameters import Parameters, Value, parameter
from .spectra import Band, peak_spectrum

# Light crosses the skin twice whatever the separation, so its path in the outer 3 mm
# levels off at this many mm. On Colin27 the curve holds to about 10 %.
_SKIN_PATH = 43.0


def _scalp_path(context: Context, skin: float) -> np.ndarray:
    """Give the scalp's pathlength, with that in the skin counted ``skin`` times."""
    path = context.scene.pathlength["scalp"]
    return path - (skin - 1) * _SKIN_PATH * np.expm1(-path / _SKIN_PATH)


def _channel_gains(context: Context, variation: float) -> np.ndarray:
    """Draw how richly the tissue under each channel is supplied with vessels."""
    gains = context.subject_rng.lognormal(0.0, variation, context.shape[0])
    context.record("channel_gains", gains)
    return gains


def _uniform_od(
    context: Context, hbr_ratio: float, skin: float, brain: float
) -> np.ndarray:
    """Give the ΔOD (channel, wavelength) of a unit ΔHbO all over the scalp."""
    scene = context.scene
    path = _scalp_path(context, skin) + brain * scene.pathlength["gray"]
    return path * (scene.extinction @ [1.0, hbr_ratio])


@dataclass(frozen=True, repr=False, kw_only=True)
class Fluctuation(Parameters):
    """The base of Gaussian fluctuations with a global part and smooth local parts."""

    hbo: Value = parameter(0.0, "M", 0, 1e-4)
    hbr_ratio: Value = parameter(0.25, "", 0, 10)
    hbr_correlation: Value = parameter(0.0, "", -1, 1)
    skin: Value = parameter(2.5, "", 0, 100)
    brain: Value = parameter(3.0, "", 0, 100)
    shared: Value = parameter(0.5, "", 0, 1)
    spread: Value = parameter(20.0, "mm", 1, 500)
    variation: Value = parameter(0.25, "", 0, 2)

    def _spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        raise NotImplementedError

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, scene = context.draw(self), context.scene
        n_channels, _, n_times = context.shape
        band, weights = p._spectrum(context.sfreq, n_times)
        gains = p.hbo * _channel_gains(context, p.variation)[:, None, None]
        # Two independent fields of variance 1 make up HbO and HbR.
        rest = math.sqrt(1 - p.hbr_correlation**2)
        mixing = [[1, 0], [p.hbr_ratio * p.hbr_correlation, p.hbr_ratio * rest]]
        absorption = scene.extinction @ mixing
        # All mixing is done on the waves' weights, which are fewer than the samples.
        common = math.sqrt(p.shared) * rng.standard_normal(2 * len(weights))
        total = np.zeros((*context.shape[:2], len(weights)))
        for tissue, path in (
            ("scalp", _scalp_path(context, p.skin)),
            ("gray", p.brain * scene.pathlength["gray"]),
        ):
            factor = math.sqrt(1 - p.shared) * scene.local_factor(tissue, p.spread)
            fields = factor @ rng.standard_normal((n_channels, len(common))) + common
            scale = gains * path[:, :, None] * absorption
            total += scale @ fields.reshape(n_channels, 2, -1)
        return band.synthesize(total * weights)


@dataclass(frozen=True, repr=False, kw_only=True)
class MayerWaves(Fluctuation):
    """Waves of blood pressure near 0.1 Hz.

    Parameters
    ----------
    hbo : float
        The RMS of ΔHbO at a point of the scalp below the skin, in molar.
    hbr_ratio : float
        The RMS of ΔHbR over that of ΔHbO.
    hbr_correlation : float
        The correlation of ΔHbR with ΔHbO.
    skin, brain : float
        The RMS in the outer 3 mm and in gray matter, over that in the deeper scalp.
    shared : float
        The share of the variance that is the same all over the head.
    spread : float
        The correlation length of the rest, in mm; see :meth:`Scene.local_factor`.
    variation : float
        The standard deviation of the logarithm of each channel's gain.
    frequency, width : float
        The centre and standard deviation of the Gaussian spectral peak, in Hz.
    """

    key = "mayer"
    hbo: Value = parameter(LogNormal(0.2e-6, 0.25), "M", 0, 1e-4)
    hbr_ratio: Value = parameter(0.15, "", 0, 10)
    shared: Value = parameter(0.65, "", 0, 1)
    frequency: Value = parameter(Normal(0.095, 0.01), "Hz", 0.005, 5)
    width: Value = parameter(0.018, "Hz", 0.001, 1)

    def _spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        return peak_spectrum(self.frequency, self.width, sfreq, n_times)


@dataclass(frozen=True, repr=False, kw_only=True)
class Breathing(Fluctuation):
    """Waves at the rate of breathing.

    Parameters
    ----------
    hbo, hbr_ratio, hbr_correlation, skin, brain, shared, spread, variation : float
        As in :class:`MayerWaves`.
    frequency, width : float
        The centre and standard deviation of the Gaussian spectral peak, in Hz.
    """

    key = "breathing"
    hbo: Value = parameter(LogNormal(0.08e-6, 0.3), "M", 0, 1e-4)
    hbr_correlation: Value = parameter(0.6, "", -1, 1)
    shared: Value = parameter(0.65, "", 0, 1)
    frequency: Value = parameter(Normal(0.26, 0.04), "Hz", 0.005, 5)
    width: Value = parameter(0.03, "Hz", 0.001, 1)

    def _spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        return peak_spectrum(self.frequency, self.width, sfreq, n_times)


@dataclass(frozen=True, repr=False, kw_only=True)
class Drift(Fluctuation):
    """Slow changes with a power-law spectrum.

    The spectrum is (knee² + f²)^(-slope / 2) exp(-(1.5 f / cutoff)⁴) up to ``cutoff``.

    Parameters
    ----------
    hbo, hbr_ratio, hbr_correlation, skin, brain, shared, spread, variation : float
        As in :class:`MayerWaves`.
    slope : float
        The exponent of the power law.
    knee : float
        The frequency below which the spectrum is flat, in Hz.
    cutoff : float
        The frequency at which the spectrum ends, in Hz.
    """

    key = "drift"
    hbo: Value = parameter(LogNormal(0.5e-6, 0.25), "M", 0, 1e-4)
    slope: Value = parameter(Normal(2.4, 0.15), "", 0, 6)
    knee: Value = parameter(0.015, "Hz", 1e-4, 1)
    cutoff: Value = parameter(0.8, "Hz", 0.05, 10)

    def _spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        band = Band.between(0, self.cutoff, self.knee, sfreq, n_times)
        f = band.frequencies
        power = (self.knee**2 + f**2) ** (-self.slope / 2)
        return band, band.weights(power * np.exp(-((1.5 * f / self.cutoff) ** 4)))


@dataclass(frozen=True, repr=False, kw_only=True)
class Pulse(Parameters):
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
    """

    key = "pulse"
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

    def __post_init__(self) -> None:
        super().__post_init__()
        heights: Any = getattr(self.harmonics, "alpha", self.harmonics)
        if len(heights) != len(self.phases):
            raise ValueError("Pulse needs as many phases as harmonics. Give both.")
        if isinstance(self.harmonics, tuple) and not any(self.harmonics):
            raise ValueError("Pulse.harmonics are all 0. For no pulse, set hbo=0.")

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p = context.draw(self)
        n_channels, _, n_times = context.shape
        gains = p.hbo * _channel_gains(context, p.variation)
        delays = context.subject_rng.normal(0.0, p.delay, n_channels)
        context.record("channel_delays", delays)

        # Rate and size wander at the frequencies of Mayer waves and of breathing.
        band, weights = peak_spectrum(0.08, 0.1, context.sfreq, n_times)
        wander = band.synthesize(rng.standard_normal((2, len(weights))) * weights)
        rate = p.rate * (1 + p.rate_variation * wander[0])
        beats = rng.random() + np.cumsum(rate) / context.sfreq
        size = np.exp(p.size_variation * wander[1] - p.size_variation**2)

        orders = 2 * np.pi * np.arange(1, len(p.harmonics) + 1)
        phase = orders[:, None] * beats + np.array(p.phases)[:, None]
        waves = np.concatenate([np.cos(phase), np.sin(phase)]) * size
        heights = np.array(p.harmonics) * math.sqrt(2) / math.hypot(*p.harmonics)
        lag = np.outer(delays * p.rate, orders)
        series = np.hstack([heights * np.cos(lag), heights * np.sin(lag)]) @ waves
        od = _uniform_od(context, p.hbr_ratio, p.skin, p.brain) * gains[:, None]
        return od[:, :, None] * series[:, None]


@dataclass(frozen=True, repr=False, kw_only=True)
class ScalpResponse(Parameters):
    """A response of the scalp to every event, which looks like a cortical one.

    It is not in the default model. Add it with
    ``model.replace(scalp_response=ScalpResponse())``.

    Parameters
    ----------
    hbo : float
        The peak ΔHbO in the scalp for the longest event on its own, in molar.
    hbr_ratio : float
        ΔHbR over ΔHbO.
    variation : float
        The standard deviation of the logarithm of each channel's gain.
    hrf : HRF | str | callable
        The response to an impulse; see :func:`make_hrf`.
    """

    key = "scalp_response"
    hbo: Value = parameter(LogNormal(0.6e-6, 0.3), "M", -1e-4, 1e-4)
    hbr_ratio: Value = parameter(0.1, "", -10, 10)
    variation: Value = parameter(0.25, "", 0, 2)
    hrf: Any = PeakHRF(peak=6.0, width=7.0, undershoot=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "hrf", make_hrf(self.hrf))

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, (onsets, durations, _) = context.draw(self), context.events
        gains = _channel_gains(context, p.variation)
        step = p.hrf.step_response()
        sizes = np.full(len(onsets), p.hbo / step.peak(durations.max(initial=0.0)))
        od = _uniform_od(context, p.hbr_ratio, 1.0, 0.0) * gains[:, None]
        return od[:, :, None] * step.train(context.times, onsets, durations, sizes)
