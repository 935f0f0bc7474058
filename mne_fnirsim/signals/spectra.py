"""Gaussian time series with a given spectrum, at any sampling rate."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Band(NamedTuple):
    """The multiples of a base frequency that a random series is a sum of.

    The series repeats only well after the recording has ended, so that a short trial
    has slow waves too and its ends are unrelated.
    """

    sfreq: float
    n_times: int
    period: int
    start: int
    stop: int

    @classmethod
    def between(
        cls, low: float, high: float, detail: float, sfreq: float, n_times: int
    ) -> "Band":
        """Cover ``low`` to ``high`` Hz, and resolve features of ``detail`` Hz."""
        padding = 60 * min(math.ceil(1 / (120 * detail)), 20)
        needed = n_times + padding * sfreq
        unit = 2 ** max(int(math.log2(needed)) - 3, 0)
        period = next(k * unit for k in (8, 9, 10, 12, 15, 16) if k * unit >= needed)
        start = math.floor(max(low, 0) * period / sfreq)
        return cls(sfreq, n_times, period, start, math.ceil(high * period / sfreq) + 1)

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies, in Hz. They may lie above Nyquist."""
        return np.arange(self.start, self.stop) * (self.sfreq / self.period)

    def weights(self, power: np.ndarray) -> np.ndarray:
        """Give the factors that turn normal numbers into a series of variance 1."""
        power = power + 1e-300
        if self.start == 0:
            power[0] /= 2
        return np.sqrt(power / power.sum()).repeat(2)

    def synthesize(self, coefficients: np.ndarray) -> np.ndarray:
        """Sum the waves, given each one's cosine and sine weight on the last axis.

        Frequencies above Nyquist alias. Single precision may stay so.
        """
        flat = coefficients.reshape(-1, coefficients.shape[-1])
        if self.stop <= 256 and self.n_times <= 4096:
            waves = _waves(self.period, self.n_times, flat.dtype)
            series = flat @ waves[2 * self.start : 2 * self.stop]
        else:
            series = self._by_fft(flat)
        return series.reshape(*coefficients.shape[:-1], self.n_times)

    def _by_fft(self, flat: np.ndarray) -> np.ndarray:
        n = self.period
        bins = np.arange(self.start, self.stop)
        mirrored = bins % n > n // 2
        folded = np.where(mirrored, -bins % n, bins % n)
        scale = np.where((folded == 0) | (2 * folded == n), n, n / 2)
        values = (flat[:, ::2] + np.where(mirrored, 1j, -1j) * flat[:, 1::2]) * scale
        spectrum = np.zeros((len(flat), folded.max() + 1), complex)
        if 2 * bins[-1] <= n:
            spectrum[:, self.start :] = values
        else:
            np.add.at(spectrum.T, folded, values.T)
        return np.fft.irfft(spectrum, n)[:, : self.n_times]


#: A band, and the weights of its waves on the last axis.
Waves = tuple[Band, np.ndarray]


def sum_waves(sets: Sequence[Waves]) -> Iterator[np.ndarray]:
    """Give series that add up to these sets of waves, one for each period."""
    for period in dict.fromkeys(band.period for band, _ in sets):
        bands, weights = zip(*(s for s in sets if s[0].period == period), strict=True)
        start, stop = min(b.start for b in bands), max(b.stop for b in bands)
        shape = *weights[0].shape[:-1], 2 * (stop - start)
        total = np.zeros(shape, np.result_type(*weights))
        for band, own in zip(bands, weights, strict=True):
            total[..., 2 * (band.start - start) : 2 * (band.stop - start)] += own
        yield bands[0]._replace(start=start, stop=stop).synthesize(total)


@lru_cache(maxsize=6)
def _waves(period: int, n_times: int, dtype: np.dtype) -> np.ndarray:
    """Tabulate the first cosines and sines: for short series it beats an FFT."""
    phase = np.outer(np.arange(256), np.arange(n_times)) * (2 * np.pi / period)
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1, dtype=dtype)
    return waves.reshape(-1, n_times)


def peak_spectrum(
    frequency: float, width: float, sfreq: float, n_times: int, steady: bool = False
) -> tuple[Band, np.ndarray]:
    """Give the band and weights of a Gaussian peak of standard deviation ``width``.

    If ``steady``, a run that resolves the peak is one period, and so has all its power.
    """
    reach = 4 * width
    band = Band.between(frequency - reach, frequency + reach, width, sfreq, n_times)
    if steady and width * n_times > 1.2 * sfreq:
        low, high = np.array([band.start, band.stop]) * n_times / band.period
        band = Band(sfreq, n_times, n_times, math.floor(low), math.ceil(high))
    return band, band.weights(
        np.exp(-0.5 * ((band.frequencies - frequency) / width) ** 2)
    )


def random_phases(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw waves of equal power: weights of variance 1, paired on the last axis."""
    angles = rng.uniform(0, 2 * np.pi, (*shape[:-1], shape[-1] // 2))
    return (math.sqrt(2) * np.exp(1j * angles)).view(float)


def random_integers(rng: np.random.Generator, dtype: str, n: int) -> np.ndarray:
    """Draw integers over their whole range, as float32, at a fraction of the cost."""
    words = rng.integers(2**64, size=n * np.dtype(dtype).itemsize // 8 + 1, dtype="<u8")
    return words.view(dtype)[:n].astype(np.float32)


def white_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw standard normal numbers in single precision, by Box and Muller's method.

    NumPy's vector functions make it three times as fast as ``standard_normal``.
    """
    n = math.prod(shape)
    half = (n + 1) // 2
    radii, angles = random_integers(rng, "<u4", 2 * half).reshape(2, half)
    radii += 0.5
    radii *= 2.0**-32
    np.log(radii, out=radii)
    radii *= -2
    angles *= 2 * np.pi * 2.0**-32
    noise = np.empty((2, half), np.float32)
    np.cos(angles, out=noise[0])
    np.sin(angles, out=noise[1])
    noise *= np.sqrt(radii, out=radii)
    return noise.ravel()[:n].reshape(shape)
