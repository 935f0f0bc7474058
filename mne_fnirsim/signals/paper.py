"""The response and physiology of Eastmond, Bracher, Intes and Radev."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .context import Context
from .distributions import Dirichlet, Exponential, Normal, Uniform
from .hrf import DoubleGamma
from .parameters import Value, parameter
from .part import Part
from .response import AMPLITUDE, CorticalResponse


@dataclass(frozen=True, repr=False, kw_only=True)
class PaperPhysiology(Part):
    """Systemic physiology as one time course for the whole head (Eastmond et al.).

    Its spectrum is 1/f with peaks for Mayer waves, respiration and the cardiac pulse.
    The absorption changes by sqrt(ζ / (1 - ζ)) σ_C times a series of variance 1. σ_C
    is ``cortical_sd`` times the RMS over wavelengths of ξ ε_HbO - (1 - ξ) ε_HbR.

    The defaults of ``zeta`` and ``cortical_sd`` are not those of any preset. To vary a
    preset, start from ``Model.preset("finger-tapping").physiology``.

    Parameters
    ----------
    zeta : tuple of float
        ζ at the shortest and at the longest wavelength; it is linear in between.
    cortical_sd : float
        The standard deviation over time of a typical response c(t), in molar. The
        presets pool it over the volume of the whole head, most of which is inactive.
    xi : float
        The weight ξ of HbO in that response.
    eta, rho : float
        The offset η and the exponent ρ of the aperiodic part.
    stabilizer : float
        The frequency f̃ that keeps the aperiodic part finite, in Hz.
    roughness : float
        The standard deviation of the term u, drawn for each frequency.
    alpha : tuple of float | Dirichlet
        The power of the Mayer-wave, respiratory and cardiac peaks.
    nu, sigma : tuple of float
        Their centres and standard deviations, in Hz.

    References
    ----------
    Eastmond C, Bracher N, Intes X, Radev ST. A High-Fidelity 3D Simulator for Synthetic
    fNIRS Data Generation.

    Examples
    --------
    >>> from mne_fnirsim.signals import PaperPhysiology
    >>> subject = PaperPhysiology(nu=(0.1, 0.3, 1.2)).draw(0)
    >>> below, cardiac, above = subject.psd([0.9, 1.2, 1.5])
    >>> bool(below < cardiac > above)
    True
    """

    key = "physiology"
    zeta: Value = parameter((0.45, 0.15), "", 0, 0.999, length=2)
    cortical_sd: Value = parameter(1.45e-6, "M", 0, 1e-3)
    xi: Value = parameter(0.71, "", 0, 1)
    eta: Value = parameter(Uniform(0.01, 0.1))
    rho: Value = parameter(Normal(2.0, 0.1), "", 0, 6)
    stabilizer: Value = parameter(0.01, "Hz", 1e-6, 10)
    roughness: Value = parameter(0.1)
    alpha: Value = parameter(Dirichlet((7.0, 0.0625, 1.75)), length=3)
    nu: Value = parameter(
        (Normal(0.1, 0.025), Normal(0.3, 0.05), Normal(1.07, 0.15)),
        "Hz",
        1e-3,
        10,
        length=3,
    )
    sigma: Value = parameter((0.015, 0.02, 0.08), "Hz", 1e-3, 1, length=3)

    def psd(self, frequencies: ArrayLike, sfreq: float | None = None) -> np.ndarray:
        """Evaluate the spectrum without the term u, once the priors are drawn.

        Parameters
        ----------
        frequencies : array-like
            In Hz.
        sfreq : float | None
            A sampling rate, for peaks above Nyquist to alias.

        Returns
        -------
        ndarray
            The power spectral density, before the series is scaled to variance 1.
        """
        f = np.asarray(frequencies, float)
        psd = self.eta / (f + self.stabilizer) ** self.rho
        for alpha, nu, sigma in zip(self.alpha, self.nu, self.sigma, strict=True):
            centres = [nu]
            if sfreq is not None and nu + 6 * sigma > sfreq / 2:
                images = np.arange(1, (nu + 6 * sigma) / sfreq + 0.5) * sfreq
                centres += [*(images - nu), *(nu - images)]
            for centre in centres:
                height = alpha / (math.sqrt(2 * math.pi) * sigma)
                psd = psd + height * np.exp(-0.5 * ((f - centre) / sigma) ** 2)
        return psd

    def absorption(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give the change of absorption in 1/mm, as (wavelength, time)."""
        p, scene, n_times = context.draw(self), context.scene, len(context.times)
        f = np.fft.rfftfreq(n_times, 1 / context.sfreq)
        psd = p.psd(f, context.sfreq) + rng.normal(0, p.roughness, len(f))
        psd[0] = 0
        spectrum = np.sqrt(np.maximum(psd, 0)) * np.exp(2j * np.pi * rng.random(len(f)))
        series = np.fft.irfft(spectrum, n_times)
        sd = math.sqrt(series @ series / n_times)  # Its mean is 0.
        zeta = np.interp(scene.wavelengths, scene.wavelengths[[0, -1]], p.zeta)
        scaling = scene.extinction @ [p.xi, p.xi - 1]
        sigma_c = p.cortical_sd * math.sqrt(scaling @ scaling / len(scaling))
        sizes = np.sqrt(zeta / (1 - zeta)) * sigma_c / (sd or 1.0)
        return sizes[:, None] * series

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        total: Any = sum(context.scene.pathlength.values())
        return np.einsum("cw,wt->cwt", total, self.absorption(context, rng))


@dataclass(frozen=True, repr=False, kw_only=True)
class PaperResponse(CorticalResponse):
    """The haemodynamic response of Eastmond et al.

    ΔHbO = ξ c and ΔHbR = -(1 - ξ) c, where c = κ (x * h) and x is the design, 1 during
    a stimulus and 0 elsewhere. Priors are drawn for each region and condition.

    Parameters
    ----------
    hrf : HRF | str | callable
        The response to an impulse, h; see :func:`make_hrf`.
    kappa : float
        The scale κ, in molar.
    xi : float
        The weight ξ of HbO.
    design_sfreq : float | None
        The convolution has the size of a sum over a design vector sampled at this
        rate, in Hz, whatever the rate of the recording. The presets have 10. None is
        the integral over seconds, which has the size of a sum at 1 Hz.

    References
    ----------
    Eastmond C, Bracher N, Intes X, Radev ST. A High-Fidelity 3D Simulator for Synthetic
    fNIRS Data Generation.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> model = fs.Model.preset("finger-tapping")
    >>> fixed = model.response.replace(kappa=5e-6, xi=0.7)
    >>> fixed.design_sfreq
    10.0
    """

    hrf: Any = DoubleGamma(shape=Uniform(4, 10), rate=Uniform(1.6, 3.3))
    kappa: Value = parameter(Exponential(4.69e-6), *AMPLITUDE[:3])
    xi: Value = parameter(Uniform(0.67, 0.75), "", 0.1, 1)
    design_sfreq: Value = parameter(None, "Hz", 1e-3, 1e3)

    def _amplitude(self, peak: float) -> float:
        return self.kappa * self.xi * peak * (self.design_sfreq or 1.0)

    def _hbr(self) -> tuple[float, float]:
        return -(1 - self.xi) / self.xi, 0.0
