"""The noise of the instrument."""

from dataclasses import dataclass

import numpy as np

from .context import Context
from .distributions import LogNormal
from .parameters import Parameters, Value, parameter

#: The standard deviation of ΔOD in a channel that carries no light.
DARK_NOISE = 0.4


@dataclass(frozen=True, repr=False, kw_only=True)
class InstrumentNoise(Parameters):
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

    Notes
    -----
    A template's own intensities hold the coupling of its optodes. None is drawn for
    channels that have one.
    """

    key = "noise"
    source: Value = parameter(4e-4, "", 0, 1)
    shot: Value = parameter(LogNormal(3e-3, 0.3), "", 0, 1)
    detector: Value = parameter(LogNormal(1e-3, 0.3), "", 0, 1)
    coupling: Value = parameter(0.5, "", 0, 3)
    poor_probability: Value = parameter(0.03, "", 0, 1)
    poor_coupling: Value = parameter(0.03, "", 1e-6, 1)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, scene = context.draw(self), context.scene
        n_optodes = scene.pairs.max() + 1
        optodes = context.subject_rng.lognormal(0, p.coupling, n_optodes)
        poor = context.subject_rng.random(n_optodes) < p.poor_probability
        optodes[poor] *= p.poor_coupling
        coupling = np.where(scene.measured, 1, optodes[scene.pairs].prod(1)[:, None])
        context.coupling = context.coupling * coupling

        light = scene.light * coupling
        variance = p.source**2 + p.shot**2 / light + (p.detector / light) ** 2
        sd = np.minimum(np.sqrt(variance * context.sfreq / 10), DARK_NOISE)
        context.record("channel_coupling", coupling)
        context.record("channel_sd", np.where(scene.dark, DARK_NOISE, sd))
        noise = rng.standard_normal(context.shape)
        noise *= sd[:, :, None]
        return noise
