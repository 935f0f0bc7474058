"""Systemic physiology as haemoglobin changes in the scalp and in the brain."""

import cmath
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .channels import BANDS, Tabulated, band_weights, count_modes, mix_modes
from .context import Context
from .distributions import LogNormal, Normal
from .parameters import Value, parameter
from .scene import Scene
from .spectra import Band, Waves, peak_spectrum, random_integers, random_phases
from .tissue import channel_gains, place_normals

#: The sizes in a table of channels are the ΔOD for an ``hbo`` of 1 µM.
TABLE_UNIT = 1e-6
#: The frequencies of ``Drift.ripple`` rise in half octaves from this one, in Hz.
RIPPLE_START = 0.005
_PER_STEP = 12**0.5 / 2**16  # gives 16-bit integers a variance of 1


@dataclass(frozen=True, repr=False, kw_only=True)
class Fluctuation(Tabulated):
    """The base of Gaussian fluctuations with a global part and smooth local parts."""

    superseded = (
        *("hbr_ratio", "hbr_correlation", "skin", "brain", "shared", "spread"),
        *("variation", "hbr_phase", "hbr_shared", "hbr_variation", "phase_spread"),
        *("depth_phase", "mirror", "vessels"),
    )
    #: The name of the driver that the shared wave is.
    driver: ClassVar[str] = ""
    hbo: Value = parameter(0.0, "M", 0, 1e-4)
    hbr_ratio: Value = parameter(0.25, "", 0, 10)
    hbr_correlation: Value = parameter(0.0, "", -1, 1)
    skin: Value = parameter(2.5, "", 0, 100)
    brain: Value = parameter(3.0, "", 0, 100)
    shared: Value = parameter(0.5, "", 0, 1)
    spread: Value = parameter(20.0, "mm", 1, 500)
    variation: Value = parameter(0.25, "", 0, 2)
    hbr_phase: Value = parameter(0.0, "rad", -7, 7)
    hbr_shared: Value = parameter(None, "", 0, 1)
    hbr_variation: Value = parameter(0.0, "", 0, 10)
    phase_spread: Value = parameter(0.0, "rad", 0, 4)
    depth_phase: Value = parameter(0.0, "rad", -4, 4)
    mirror: Value = parameter(0.0, "", 0, 1)
    vessels: Value = parameter(0.0, "", 0, 1)
    pressure: Value = parameter(2.5, "mmHg", 0, 50)

    def spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        """Give the waves and their weights, once the priors are drawn."""
        raise NotImplementedError

    def drive(self, context: Context, rng: np.random.Generator) -> None:
        """Draw the wave that the whole body shares."""
        p, table = context.draw(self), self.table(context)
        band, weights = p.spectrum(context.sfreq, len(context.times))
        if table:
            common = random_phases(rng, count_modes(table), len(weights))
        else:
            common = rng.standard_normal((2, len(weights)))
        if share := context.together.get(context.key):
            ours = context.group_draws.stream("wave").standard_normal(len(weights))
            common[0] = math.sqrt(share) * ours + math.sqrt(1 - share) * common[0]
        context.kept[context.key] = p, table, band, weights, common
        if self.driver:
            shared = (common[0] * weights).view(complex)
            now, ahead = band.synthesize(np.array([shared, -1j * shared]).view(float))
            context.add_driver(self.driver, now)
            context.add_driver(f"{self.driver}_ahead", ahead)
            context.add_driver("blood_pressure", p.pressure * now)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        band, weights = self.waves(context, rng)
        return band.synthesize(weights).astype(float, copy=False)

    def waves(self, context: Context, rng: np.random.Generator) -> Waves:
        """Give ΔOD as the weights of waves, (channel, wavelength, weight)."""
        p, table, band, weights, common = self.driven(context, rng)
        n_channels, n_wavelengths, _ = context.shape
        # All mixing is done on the waves' weights, which are fewer than the samples.
        if table:
            local = random_phases(rng, n_channels, n_wavelengths + 1, len(weights))
            total = mix_modes(table, common, local)
            if BANDS.keys() <= table.keys():
                factors = np.stack([table[name] - 1 for name in BANDS], axis=2)
                total *= 1 + factors @ np.repeat(band_weights(band.frequencies), 2, 1)
            return band, total * (p.hbo / TABLE_UNIT * weights)
        # Two independent fields of variance 1 make up HbO and HbR. Each has a local
        # part in every tissue, and a part that is shared.
        paths = p.paths(context.scene)
        fields = np.empty((n_channels, len(paths) + 1, common.size), np.float32)
        # Uniform numbers are far cheaper than normal ones, and their sum is normal.
        draws = random_integers(rng, "<i2", fields[:, 1:].size)
        draws = draws.reshape(len(paths), n_channels, -1)
        for i, tissue in enumerate(paths):
            factor = _PER_STEP * context.scene.local_factor(tissue, p.spread, p.mirror)
            np.matmul(factor.astype(np.float32), draws[i], out=fields[:, i])
        fields[:, -1] = common.ravel()
        waves = fields.view(np.complex64).reshape(n_channels, -1, len(weights) // 2)
        mixing = p._mixing(context, list(paths.values()))
        total = (mixing @ waves).view(np.float32)
        total *= weights.astype(np.float32)
        return band, total

    def paths(self, scene: Scene) -> dict[str, np.ndarray]:
        """Give each tissue's pathlength times its share, with its lag as the angle."""
        skin, later = scene.skin_path, cmath.exp(1j * self.depth_phase)
        return {
            "scalp": self.skin * skin + later * (scene.pathlength["scalp"] - skin),
            "gray": later**2 * self.brain * scene.pathlength["gray"],
        }

    def _mixing(self, context: Context, paths: list[np.ndarray]) -> np.ndarray:
        """Give the ΔOD of each field, as (channel, wavelength, field)."""
        gains = self.hbo * channel_gains(context, self.variation, self.vessels)
        follows: Any = cmath.exp(-1j * self.hbr_phase)
        if self.phase_spread or self.hbr_variation:
            lags, real, imaginary = place_normals(context, "phase", "hbr/r", "hbr/i")
            context.record("channel_phases", lags := self.phase_spread * lags)
            gains = gains * np.exp(1j * lags)
            follows = follows + self.hbr_variation * (real + 0.5j * imaginary)[:, None]
        r, ratio = self.hbr_correlation, self.hbr_ratio
        follows = follows * (r * ratio / math.sqrt(1 + 1.25 * self.hbr_variation**2))
        of_hbo, of_hbr = context.scene.extinction.T
        own = self.shared if self.hbr_shared is None else self.hbr_shared
        shares = [[1 - self.shared, 1 - own]] * len(paths) + [[self.shared, own]]
        chromophores = np.empty((2, *paths[0].shape), complex)
        chromophores[0] = of_hbo + follows * of_hbr
        chromophores[1] = ratio * math.sqrt(1 - r**2) * of_hbr
        chromophores *= gains[:, None]
        mixing = np.array([*paths, sum(paths[1:], paths[0])])[:, None] * chromophores
        mixing *= np.sqrt(shares)[:, :, None, None]
        mixing = mixing.reshape(-1, *paths[0].shape).transpose(1, 2, 0)
        return mixing.astype(np.complex64, order="C")


@dataclass(frozen=True, repr=False, kw_only=True)
class SpectralPeak(Fluctuation):
    """The base of fluctuations whose spectrum is one Gaussian peak."""

    frequency: Value = parameter(0.1, "Hz", 0.005, 5)
    width: Value = parameter(0.02, "Hz", 0.001, 1)

    def spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        """Give the waves and their weights, once the priors are drawn."""
        steady = self.channels is not None
        return peak_spectrum(self.frequency, self.width, sfreq, n_times, steady)


@dataclass(frozen=True, repr=False, kw_only=True)
class MayerWaves(SpectralPeak):
    """Waves of blood pressure near 0.1 Hz.

    Parameters
    ----------
    hbo : float
        The RMS of ΔHbO at a point of the scalp below the skin, in molar.
    hbr_ratio : float
        The RMS of ΔHbR over that of ΔHbO.
    hbr_correlation : float
        The correlation of ΔHbR with ΔHbO, once ``hbr_phase`` is made up for.
    skin, brain : float
        The RMS in the outer 3 mm and in gray matter, over that in the deeper scalp.
    shared : float
        The share of the variance that is the same all over the head.
    spread : float
        The correlation length of the rest, in mm; see :meth:`Scene.local_factor`.
    variation : float
        The standard deviation of the logarithm of each channel's gain.
    hbr_phase : float
        The angle by which HbR leads HbO, in radians.
    hbr_shared : float | None
        ``shared`` for the part of HbR that does not follow HbO, if it differs.
    hbr_variation : float
        How much the part of HbR that follows HbO differs between places, in size and
        angle, as a standard deviation over its mean.
    phase_spread : float
        The standard deviation over places of the waves' lag, in radians.
    depth_phase : float
        The lag of the deeper scalp behind the skin, and of the brain behind that, in
        radians. It makes short-separation channels lead long ones.
    mirror : float
        The further correlation of mirror-image places in the part that is not shared.
    vessels : float
        The correlation of the logarithm of a channel's gain with its supply of vessels,
        which all parts share.
    pressure : float
        The RMS of the shared wave in blood pressure, in mmHg.
    frequency, width : float
        The centre and standard deviation of the Gaussian spectral peak, in Hz.
    channels : ChannelTable | None
        From calibration: each channel's size and correlations. On their montage they
        take the place of the parameters from ``hbr_ratio`` to ``vessels``.

    Notes
    -----
    A new part has no lags. The default model's has, so start from that one with
    ``model.update("mayer", ...)``.
    """

    key = driver = "mayer"
    hbo: Value = parameter(LogNormal(0.2e-6, 0.25), "M", 0, 1e-4)
    hbr_ratio: Value = parameter(0.15, "", 0, 10)
    shared: Value = parameter(0.65, "", 0, 1)
    frequency: Value = parameter(Normal(0.095, 0.01), "Hz", 0.005, 5)
    width: Value = parameter(0.018, "Hz", 0.001, 1)


@dataclass(frozen=True, repr=False, kw_only=True)
class Breathing(SpectralPeak):
    """Waves at the rate of breathing.

    Parameters
    ----------
    hbo, hbr_ratio, hbr_correlation, skin, brain, shared, spread, variation : float
        As in :class:`MayerWaves`.
    hbr_phase, hbr_shared, hbr_variation, phase_spread, depth_phase, mirror : float
        As in :class:`MayerWaves`.
    vessels, pressure : float
        As in :class:`MayerWaves`.
    channels : ChannelTable | None
        As in :class:`MayerWaves`.
    frequency, width : float
        The centre and standard deviation of the Gaussian spectral peak, in Hz.
    """

    key, driver = "breathing", "respiration"
    hbo: Value = parameter(LogNormal(0.08e-6, 0.3), "M", 0, 1e-4)
    hbr_correlation: Value = parameter(0.6, "", -1, 1)
    shared: Value = parameter(0.65, "", 0, 1)
    frequency: Value = parameter(Normal(0.26, 0.04), "Hz", 0.005, 5)
    width: Value = parameter(0.03, "Hz", 0.001, 1)


@dataclass(frozen=True, repr=False, kw_only=True)
class Drift(Fluctuation):
    """Slow changes with a power-law spectrum.

    The spectrum is (knee² + f²)^(-slope / 2) exp(-(1.5 f / cutoff)⁴) up to ``cutoff``.

    Parameters
    ----------
    hbo, hbr_ratio, hbr_correlation, skin, brain, shared, spread, variation : float
        As in :class:`MayerWaves`.
    hbr_phase, hbr_shared, hbr_variation, phase_spread, depth_phase, mirror : float
        As in :class:`MayerWaves`.
    vessels, pressure : float
        As in :class:`MayerWaves`.
    slope : float
        The exponent of the power law.
    knee : float
        The frequency below which the spectrum is flat, in Hz.
    cutoff : float
        The frequency at which the spectrum ends, in Hz.
    ripple : sequence of float | None
        Factors on the spectrum at 0.005 Hz and at each half octave above it.
    channels : ChannelTable | None
        As in :class:`MayerWaves`.
    """

    key = driver = "drift"
    hbo: Value = parameter(LogNormal(0.5e-6, 0.25), "M", 0, 1e-4)
    slope: Value = parameter(Normal(2.4, 0.15), "", 0, 6)
    knee: Value = parameter(0.015, "Hz", 1e-4, 1)
    cutoff: Value = parameter(0.8, "Hz", 0.05, 10)
    ripple: Value = parameter(None, "", 1e-6, 1e6, length=-1)

    def spectrum(self, sfreq: float, n_times: int) -> tuple[Band, np.ndarray]:
        """Give the waves and their weights, once the priors are drawn."""
        band = Band.between(0, self.cutoff, self.knee, sfreq, n_times)
        shape = self.slope, self.knee, self.cutoff, self.ripple
        return band, band.weights(drift_power(band.frequencies, *shape))


def drift_power(
    f: np.ndarray, slope: float, knee: float, cutoff: float, ripple: Any
) -> np.ndarray:
    """Give the spectrum of :class:`Drift`, up to a factor."""
    logarithm = -slope / 2 * np.log(knee**2 + f**2) - (1.5 * f / cutoff) ** 4
    if ripple is not None:
        steps = 2 * np.log2(np.maximum(f / RIPPLE_START, 1))
        logarithm += np.interp(steps, np.arange(len(ripple)), np.log(ripple))
    return np.exp(logarithm)
