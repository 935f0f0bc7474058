"""Movements of one optode or of the whole cap."""

import math
from dataclasses import dataclass

import numpy as np

from .context import Context
from .distributions import LogNormal
from .parameters import Parameters, Value, parameter

_LARGEST = 3.0  # ΔOD: an optode that lifts off leaves about a twentieth of the light
_FADE = 6.0  # recovery times, after which a shift is gone


@dataclass(frozen=True, repr=False, kw_only=True)
class Motion(Parameters):
    """Movements that change the coupling of optodes, at all wavelengths at once.

    Each gives a spike in every channel of the optodes that moved, and some leave a
    shift that recovers slowly.

    Parameters
    ----------
    optode_rate : float
        Movements of each optode on its own, per second.
    cap_rate : float
        Movements of the whole cap, per second.
    size : float
        The median size of a movement, in ΔOD. Where the cap moves, each optode gets
        a normal random multiple of it.
    tail : float
        The standard deviation of the logarithm of the size.
    duration : float
        The length of a movement in s, drawn for each one.
    shift_probability : float
        The share of movements that leave a shift.
    shift_ratio : float
        The standard deviation of a shift's size over that of its spike.
    recovery : float
        The time constant with which a shift fades, in s, drawn for each one.
    wavelength_variation : float
        The standard deviation of the logarithm of a movement's gain over wavelengths.
    """

    key = "motion"
    optode_rate: Value = parameter(LogNormal(0.001, 0.5), "1/s", 0, 1)
    cap_rate: Value = parameter(LogNormal(0.005, 0.5), "1/s", 0, 1)
    size: Value = parameter(0.025, "", 0, _LARGEST)
    tail: Value = parameter(0.9, "", 0, 3)
    duration: Value = parameter(LogNormal(1.2, 0.5), "s", 0.05, 60, each=True)
    shift_probability: Value = parameter(0.3, "", 0, 1)
    shift_ratio: Value = parameter(0.5, "", 0, 10)
    recovery: Value = parameter(LogNormal(20.0, 0.6), "s", 0.1, 3600, each=True)
    wavelength_variation: Value = parameter(0.1, "", 0, 1)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, pairs = context.draw(self), context.scene.pairs
        optodes = np.unique(pairs)
        length = len(context.times) / context.sfreq
        n_cap = rng.poisson(p.cap_rate * length)
        n = n_cap + rng.poisson(p.optode_rate * length * len(optodes))
        onsets = rng.uniform(0, length, n)
        durations = p.draw_each("duration", rng, n)
        recoveries = p.draw_each("recovery", rng, n)
        sizes = p.size * rng.lognormal(0, p.tail, n) * rng.choice([-1, 1], n)
        shifts = rng.normal(0, p.shift_ratio, n) * (rng.random(n) < p.shift_probability)
        colours = rng.lognormal(0, p.wavelength_variation, (n, context.shape[1]))
        moved = rng.choice(optodes, n)
        context.record(
            "recoveries", recoveries[shifts != 0][onsets[shifts != 0].argsort()]
        )

        od = np.zeros(context.shape)
        lit = ~context.scene.dark.all(axis=1)
        for i in range(n):
            if i < n_cap:
                weights = rng.normal(0, math.sqrt(0.5), optodes[-1] + 1)[pairs].sum(1)
            else:
                weights = (pairs == moved[i]).sum(axis=1)
            hit = np.flatnonzero(weights * lit * sizes[i])
            if not len(hit):
                continue
            heights = np.outer(weights[hit] * sizes[i], colours[i])
            heights = np.clip(heights, -_LARGEST, _LARGEST)
            end = onsets[i] + durations[i] + (_FADE * recoveries[i] if shifts[i] else 0)
            span = slice(*np.searchsorted(context.times, [onsets[i], end]))
            t = context.times[span] - onsets[i]
            course = _course(t, durations[i], shifts[i], recoveries[i])
            od[hit, :, span] += heights[:, :, None] * course
            size = heights.flat[np.abs(heights).argmax()]
            context.add_artifact("spike", hit, onsets[i], durations[i], size)
            if shifts[i]:
                size *= shifts[i]
                context.add_artifact("shift", hit, onsets[i], durations[i], size)
        return od


def _course(
    t: np.ndarray, duration: float, shift: float, recovery: float
) -> np.ndarray:
    """Give a spike of height 1 that rises faster than it falls, and its shift."""
    phase = np.minimum(t / duration, 1.0)
    fading = np.exp(-np.maximum(t - duration, 0) / recovery) - math.exp(-_FADE)
    step = np.sin(np.pi / 2 * phase) ** 2 * fading / (1 - math.exp(-_FADE))
    return np.sin(np.pi * phase**0.6) ** 2 + shift * step
