"""The noise of the instrument."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .channels import Tabulated, count_modes, mix_modes
from .context import Context
from .distributions import LogNormal
from .parameters import Value, parameter
from .spectra import Band, white_noise

#: The standard deviation of ΔOD in a channel that carries no light.
DARK_NOISE = 0.4
_WANDER_KNEE, _WANDER_END = 0.009, 0.2  # Hz, between which its power falls as 1 / f²
_WANDER_SPREAD = 0.6  # the standard deviation of the logarithm of an optode's size


@dataclass(frozen=True, repr=False, kw_only=True)
class InstrumentNoise(Tabulated):
    """White noise that grows as the light falls, and optodes that couple unevenly.

    With light q, where a typical 30 mm channel has 1, the variance of ΔOD at 10 Hz is
    ``source² + shot² / q + detector² / q²``. It is proportional to the sampling rate,
    so that the noise within a band of frequencies does not depend on that.

    Parameters
    ----------
    source, shot, detector : float
        The noise of the light source, of counting photons and of the electronics.
    coupling : float
        The standard deviation of the logarithm of the light that an optode passes.
    poor_probability : float
        The chance that an optode couples badly.
    poor_coupling : float
        The share of the light that such an optode passes.
    variation : float
        The standard deviation of the logarithm of a further factor on each channel.
    colour : sequence of float | None
        Factors on the power spectrum, such as a device's filter leaves. Of n + 1
        factors, number k holds at ``bandwidth`` (k / n)², and the last one beyond.
    bandwidth : float
        The frequency of the last factor, in Hz.
    wander : float
        The RMS, in ΔOD, of the slow changes of a typical optode's contact with the
        scalp. They are alike at all wavelengths, and differ in size between optodes.
    channels : ChannelTable | None
        From calibration: each channel's noise at 10 Hz, its correlations, and the
        ``bend`` b that skews it as x + b (x² - 1). On their montage they take the place
        of the parameters from ``source`` to ``variation``.

    Notes
    -----
    A template's own intensities hold the coupling of its optodes. None is drawn for
    channels that have one.
    """

    key, slot = "noise", "noise"
    table_columns = ("size", "own", "mode1", "bend")
    superseded = (
        *("source", "shot", "detector", "coupling"),
        *("poor_probability", "poor_coupling", "variation"),
    )
    source: Value = parameter(4e-4, "", 0, 1)
    shot: Value = parameter(LogNormal(3e-3, 0.3), "", 0, 1)
    detector: Value = parameter(LogNormal(1e-3, 0.3), "", 0, 1)
    coupling: Value = parameter(0.5, "", 0, 3)
    poor_probability: Value = parameter(0.03, "", 0, 1)
    poor_coupling: Value = parameter(0.03, "", 1e-6, 1)
    variation: Value = parameter(0.0, "", 0, 3)
    colour: Value = parameter(None, "", 1e-12, 1e6, length=-1)
    bandwidth: Value = parameter(5.0, "Hz", 0.01, 1e4)
    wander: Value = parameter(0.0, "", 0, 1)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, table = context.draw(self), self.table(context)
        n_channels, n_wavelengths, n_times = context.shape
        if table:
            size = table["size"] * np.sqrt(context.sfreq / 10)
            common = rng.standard_normal((count_modes(table), n_times))
            local = white_noise(rng, n_channels, n_wavelengths + 1, n_times)
            local = local.astype(float)
            noise = mix_modes({**table, "size": np.ones(size.shape)}, common, local)
        else:
            size = p._size(context)
            noise = white_noise(rng, *context.shape)
        gain = 1.0
        if p.colour is not None:
            f = np.fft.rfftfreq(n_times, 1 / context.sfreq)
            power = colour_power(f, p.colour, p.bandwidth)
            noise = np.fft.irfft(np.fft.rfft(noise) * np.sqrt(power), n_times)
            gain = np.sqrt(power.mean())
        sd = size * gain
        if table:
            bend = table["bend"][:, :, None]
            noise += bend * (noise**2 / gain - gain)
            noise /= np.sqrt(1 + 2 * bend**2)
            context.fills_dark = True
        else:
            sd = np.where(context.scene.dark, DARK_NOISE, sd)
        context.record("channel_sd", sd)
        noise *= size[:, :, None].astype(noise.dtype)
        if p.wander:
            noise += p._wander(context, rng)[:, None]
        return noise

    def _wander(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give each channel the sum of its two optodes' slow changes of contact."""
        pairs = context.scene.pairs
        band, weights = _wander_spectrum(context.sfreq, len(context.times))
        waves = rng.standard_normal((pairs.max() + 1, len(weights)))[pairs]
        sizes = self.wander * np.exp(_WANDER_SPREAD * context.optode_normals("wander"))
        total = (sizes[:, None] @ waves)[:, 0] * weights
        return band.synthesize(total.astype(np.float32))

    def _size(self, context: Context) -> np.ndarray:
        """Draw the coupling, and give the standard deviation of the white noise."""
        from scipy.special import ndtr

        p, scene = self, context.scene
        scores = context.optode_normals(("coupling", "poor"))
        optodes = np.exp(p.coupling * scores[..., 0])
        poor = ndtr(scores[..., 1]) < p.poor_probability
        optodes[poor] *= p.poor_coupling
        coupling = np.where(scene.measured, 1, optodes.prod(axis=1, keepdims=True))
        context.coupling = context.coupling * coupling

        light = scene.light * coupling
        variance = p.source**2 + p.shot**2 / light + (p.detector / light) ** 2
        if p.variation:
            variance *= np.exp(2 * p.variation * context.channel_normals("sd"))[:, None]
        context.record("channel_coupling", coupling)
        return np.minimum(np.sqrt(variance * context.sfreq / 10), DARK_NOISE)


@lru_cache(maxsize=4)
def _wander_spectrum(sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
    band = Band.between(0, _WANDER_END, _WANDER_KNEE, sfreq, n_times)
    return band, band.weights(1 / (_WANDER_KNEE**2 + band.frequencies**2))


def colour_power(f: np.ndarray, colour: Any, bandwidth: float) -> np.ndarray:
    """Give the factor of ``InstrumentNoise.colour`` at frequencies ``f``."""
    knots = np.linspace(0, 1, len(colour))
    return np.exp(np.interp(np.sqrt(f / bandwidth), knots, np.log(colour)))
