"""The motion artifacts and dropout of Eastmond, Bracher, Intes and Radev."""

import math
from dataclasses import dataclass

import numpy as np

from .context import Artifacts, Context
from .distributions import Uniform
from .parameters import Value, parameter
from .part import Part

#: The typical intensity of the tapping recordings, to which the published floors refer.
COUNTS = 2e5


def _bernoulli(rng: np.random.Generator, n: int, probability: float) -> np.ndarray:
    """Give the indices of the successes among ``n`` trials."""
    if probability <= 0:
        return np.zeros(0, int)
    # The gaps between them are geometric, and these many nearly always reach the end.
    count = int(n * probability + 4 * math.sqrt(n * probability)) + 4
    found, last = [], -1
    while last < n:
        gaps = np.minimum(rng.geometric(min(probability, 1.0), count), n + 1)
        found.append(last + gaps.cumsum())
        last = found[-1][-1]
    indices = np.concatenate(found)
    return indices[: indices.searchsorted(n)]


@dataclass(frozen=True, repr=False, kw_only=True)
class PaperMotion(Part):
    """Motion artifacts as spikes and baseline shifts (Eastmond et al.).

    They are added to the intensity, independently in each channel and wavelength.

    Parameters
    ----------
    spike_rate : float
        Spikes per second.
    spike_size, shift_size : float
        Sizes over the standard deviation of the intensity, drawn for each artifact.
    shift_probability : float
        The chance of a shift at a spike.
    shift_rate : float
        Shifts per second elsewhere.
    floor : float
        The least intensity, as a share of the channel's baseline.

    References
    ----------
    Eastmond C, Bracher N, Intes X, Radev ST. A High-Fidelity 3D Simulator for Synthetic
    fNIRS Data Generation.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> spikes = fs.signals.PaperMotion(shift_probability=0, shift_rate=0)
    >>> model = fs.Model.preset("finger-tapping").replace(motion=spikes)
    >>> model.motion.spike_rate
    0.05
    """

    key, slot = "motion", "motion"
    spike_rate: Value = parameter(0.05, "1/s", 0, 1)
    spike_size: Value = parameter(Uniform(-2, 2), "", -1000, 1000, each=True)
    shift_probability: Value = parameter(0.5, "", 0, 1)
    shift_rate: Value = parameter(0.05, "1/s", 0, 1)
    shift_size: Value = parameter(Uniform(-2, 2), "", -1000, 1000, each=True)
    floor: Value = parameter(125 / COUNTS, "", 1e-12, 1)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, sfreq, n_times = context.draw(self), context.sfreq, len(context.times)
        clean = np.negative(context.od).reshape(-1, n_times)
        np.exp(clean, out=clean)
        moved = clean - (clean @ np.full(n_times, 1 / n_times))[:, None]
        sd = np.sqrt(np.vecdot(moved, moved) / n_times)

        spikes = _bernoulli(rng, clean.size, p.spike_rate / sfreq)
        widths = rng.integers(int(sfreq / 4), int(2 * sfreq) + 1, len(spikes))
        heights = p.draw_each("spike_size", rng, len(spikes))
        alone = _bernoulli(rng, clean.size, p.shift_rate / sfreq)
        joined = spikes[rng.random(len(spikes)) < p.shift_probability]
        free = np.ones(clean.size, bool)
        free[spikes] = False
        shifts = np.concatenate([joined, alone[free[alone]]])
        steps = p.draw_each("shift_size", rng, len(shifts))
        context.record("spike_sizes", heights)
        context.record("shift_sizes", steps)
        heights = heights * sd[spikes // n_times]
        steps = steps * sd[shifts // n_times]

        # A row is constant between its shifts, so levels are summed and then repeated.
        starts = np.concatenate([np.arange(0, clean.size, n_times), shifts])
        order = np.argsort(starts, kind="stable")
        starts = starts[order]
        levels = np.concatenate([np.zeros(len(clean)), steps])[order].cumsum()
        levels -= levels[order < len(clean)][starts // n_times]
        moved = levels.repeat(np.concatenate([starts[1:], [clean.size]]) - starts)
        centres = spikes % n_times
        back, on = (
            np.minimum(widths, centres),
            np.minimum(widths, n_times - 1 - centres),
        )
        counts = back + on + 1
        lags = np.arange(counts.sum()) - (counts.cumsum() - on - 1).repeat(counts)
        pulses = np.exp(np.abs(lags) * (-1 / np.maximum(widths, 1)).repeat(counts))
        np.add.at(moved, spikes.repeat(counts) + lags, pulses * heights.repeat(counts))
        moved = moved.reshape(clean.shape)

        # A shift never recovers, so it lasts to the end.
        for kind, at, first, lengths, change in (
            ("spike", spikes, centres - back, counts, heights),
            ("shift", shifts, shifts % n_times, n_times - shifts % n_times, steps),
        ):
            before = clean.ravel()[at]
            sizes = np.log(before / np.maximum(before + change, p.floor))
            columns = at[:, None] // n_times, first / sfreq, lengths / sfreq, sizes
            real = change != 0
            kept = columns if real.all() else tuple(c[real] for c in columns)
            context.artifacts.append(Artifacts(kind, *kept))

        moved += clean
        if moved.min() < p.floor:
            np.maximum(moved, p.floor, out=moved)
        clean /= moved
        return np.log(clean, out=clean).reshape(context.shape)


@dataclass(frozen=True, repr=False, kw_only=True)
class Dropout(Part):
    """Channel dropout, as from poor scalp coupling (Eastmond et al.).

    The intensity of a channel at one wavelength is replaced by white noise.

    Parameters
    ----------
    probability : float
        The chance for each channel and wavelength.
    size : float
        The standard deviation of the noise over that of the intensity it replaces.
    floor : float
        The least intensity, as a share of the channel's baseline. Noise that would
        go below it is scaled down about its mean.

    References
    ----------
    Eastmond C, Bracher N, Intes X, Radev ST. A High-Fidelity 3D Simulator for Synthetic
    fNIRS Data Generation.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> often = fs.signals.Dropout(probability=0.1)
    >>> model = fs.Model.preset("pain").replace(noise=often)
    >>> model.noise.probability
    0.1
    """

    key, slot = "dropout", "noise"
    probability: Value = parameter(Uniform(0, 0.025), "", 0, 1)
    size: Value = parameter(Uniform(0.05, 0.15), "", 0, 1000)
    floor: Value = parameter(20 / COUNTS, "", 1e-12, 1)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔOD, as (channel, wavelength, time)."""
        p, n_times = context.draw(self), len(context.times)
        before = context.od.reshape(-1, n_times)
        od = np.zeros(before.shape)
        rows = np.flatnonzero(rng.random(len(od)) < p.probability)
        if len(rows):
            intensity = np.exp(-before[rows])
            mean = np.maximum(intensity.mean(axis=1, keepdims=True), p.floor)
            noise = rng.standard_normal(intensity.shape)
            noise -= noise.mean(axis=1, keepdims=True)
            largest = (mean - p.floor) / -noise.min(axis=1, keepdims=True)
            sd = np.minimum(p.size * intensity.std(axis=1, keepdims=True), largest)
            od[rows] = -np.log(np.maximum(mean + sd * noise, p.floor)) - before[rows]
            ones = np.ones(len(rows))
            times = 0 * ones, n_times / context.sfreq * ones
            context.artifacts.append(
                Artifacts("dropout", rows[:, None], *times, (sd / mean)[:, 0])
            )
        return od.reshape(context.shape)
