"""Haemodynamic response functions, and their response to events."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..utils.checks import match_name
from .parameters import Parameters, Value, parameter

_STEP = 0.025  # s, of the table that an HRF is integrated on


def _gamma(t: np.ndarray, shape: float, rate: float) -> np.ndarray:
    density, after = np.zeros(np.shape(t)), t > 0
    x = np.asarray(t)[after] * rate
    scale = math.log(rate) - math.lgamma(shape)
    density[after] = np.exp((shape - 1) * np.log(x) - x + scale)
    return density


def _gamma_end(shape: float, rate: float) -> float:
    return (shape + 6 * math.sqrt(shape) + 4) / rate


@dataclass(frozen=True, repr=False)
class HRF(Parameters):
    """The base of HRFs. Call one with times in seconds to get its values."""

    def __call__(self, times: ArrayLike) -> np.ndarray:
        """Evaluate the response to an impulse at time 0.

        Parameters
        ----------
        times : array-like
            Times in seconds.

        Returns
        -------
        ndarray
            The response, in 1/s.
        """
        if not all(np.asarray(value).dtype.kind == "f" for _, value in self.numbers()):
            raise ValueError(f"{self} has priors. Evaluate hrf.draw(rng) instead.")
        return self._evaluate(np.asarray(times, float))

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _end(self) -> float:
        raise NotImplementedError

    def step_response(self) -> "StepResponse":
        """Integrate the HRF, whose priors must have been drawn."""
        end = self._end()
        step = min(max(_STEP, end / 8000), end / 400)
        edges = np.arange(math.ceil(end / step) + 1) * step
        areas = self._evaluate(edges[1:] - step / 2) * step
        return StepResponse(edges, np.concatenate([[0.0], areas.cumsum()]))


@dataclass(frozen=True)
class StepResponse:
    """The integral of an HRF, from which blocks at any real time follow."""

    times: np.ndarray
    values: np.ndarray

    def block(self, t: np.ndarray, duration: float) -> np.ndarray:
        """Give the response at times ``t`` to a block that starts at 0."""
        rise = np.interp(t, self.times, self.values)
        return rise - np.interp(t - max(duration, 1e-3), self.times, self.values)

    def span(self, duration: float) -> np.ndarray:
        """Give times that cover every change in the response to a block."""
        return np.concatenate([self.times, self.times + duration])

    def peak(self, duration: float) -> float:
        """Give the largest absolute response to a block."""
        # It lies at a step of the table, counted from the block's start or its end.
        shifts = np.array([[-1], [1]]) * max(duration, 1e-3)
        moved = np.interp(self.times + shifts, self.times, self.values)
        return float(np.abs(moved - self.values).max())

    def train(
        self,
        times: np.ndarray,
        onsets: np.ndarray,
        durations: np.ndarray,
        gains: np.ndarray,
    ) -> np.ndarray:
        """Add up the responses to blocks, at ascending ``times``."""
        out = np.zeros(len(times))
        if not len(onsets):
            return out
        starts = times.searchsorted(onsets)
        stops = times.searchsorted(onsets + durations + self.times[-1])
        for i, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            lags = times[start:stop] - onsets[i]
            out[start:stop] += gains[i] * self.block(lags, durations[i])
        return out


@dataclass(frozen=True, repr=False, kw_only=True)
class DoubleGamma(HRF):
    """The difference of two gamma densities. The defaults are SPM's.

    Parameters
    ----------
    shape : float
        The shape τ of the first density, which peaks at (τ - 1) / ω.
    rate : float
        The rate ω of both densities, in 1/s.
    delay : float
        What the second density adds to the shape, τ₀.
    undershoot : float
        The weight of the second density.
    time_derivative : float
        The weight, in s, of the derivative by time. Above 0 the response is earlier.
    dispersion_derivative : float
        The weight of the derivative by the first density's dispersion, with SPM's
        sign. Above 0 the response is narrower.
    """

    shape: Value = parameter(6.0, "", 1.5, 100)
    rate: Value = parameter(1.0, "1/s", 0.1, 20)
    delay: Value = parameter(10.0, "", 0.1, 100)
    undershoot: Value = parameter(1 / 6, "", 0, 0.9)
    time_derivative: Value = parameter(0.0, "s", -10, 10)
    dispersion_derivative: Value = parameter(0.0, "", -10, 10)

    def _canonical(self, t: np.ndarray) -> np.ndarray:
        late = _gamma(t, self.shape + self.delay, self.rate)
        return _gamma(t, self.shape, self.rate) - self.undershoot * late

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        h, small = self._canonical(t), 1e-4
        if self.time_derivative:
            h = h + self.time_derivative * (h - self._canonical(t - small)) / small
        if self.dispersion_derivative:
            wider = _gamma(t, self.shape / (1 + small), self.rate / (1 + small))
            change = (_gamma(t, self.shape, self.rate) - wider) / small
            h = h + self.dispersion_derivative * change
        return h

    def _end(self) -> float:
        return _gamma_end(self.shape + self.delay, self.rate)


@cache
def _half_maxima() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tabulate a gamma density's width and falling half maximum, over its peak."""
    # With d = ln(fall / rise), equal heights at both give rise = d / (e^d - 1).
    d = np.geomspace(1e-3, 200, 4000)
    rise = d / np.expm1(d)
    power = math.log(2) / (rise - 1 - np.log(rise))
    return np.log(d), np.log(power), rise + d


@dataclass(frozen=True, repr=False, kw_only=True)
class PeakHRF(HRF):
    """An HRF set by its real peak time and width.

    A gamma density, less a slower one that starts when the first has fallen to half.

    Parameters
    ----------
    peak : float
        The time of the peak after an impulse, in s.
    width : float
        The full width at half maximum, in s.
    undershoot : float
        The area of the slower density, over that of the first.
    """

    peak: Value = parameter(5.0, "s", 0.5, 30)
    width: Value = parameter(5.2, "s", 0.5, 30)
    undershoot: Value = parameter(1 / 6, "", 0, 0.9)

    def _gamma_parameters(self) -> tuple[float, float, float]:
        log_widths, log_powers, falls = _half_maxima()
        at = math.log(self.width / self.peak)
        power = math.exp(np.interp(at, log_widths, log_powers))
        fall = self.peak * float(np.interp(at, log_widths, falls))
        return power + 1, power / self.peak, fall

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        shape, rate, fall = self._gamma_parameters()
        late = _gamma(t - fall, 4.0, 2.5 / self.width)
        return _gamma(t, shape, rate) - self.undershoot * late

    def _end(self) -> float:
        shape, rate, fall = self._gamma_parameters()
        return max(_gamma_end(shape, rate), fall + _gamma_end(4.0, 2.5 / self.width))


@dataclass(frozen=True, repr=False)
class FIR(HRF):
    """An HRF that is constant within each of a row of time bins.

    Parameters
    ----------
    coefficients : sequence of float
        The value in each bin, from time 0 on.
    step : float
        The length of a bin, in s.
    """

    coefficients: Value = parameter((1.0,), "", -math.inf, length=-1)
    step: Value = parameter(1.0, "s", 1e-3, 60)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.coefficients, tuple) and not any(self.coefficients):
            raise ValueError("FIR.coefficients are all 0. Give the response a shape.")

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        padded = np.array([0.0, *self.coefficients, 0.0])
        bins = np.clip(np.floor(t / self.step) + 1, 0, len(padded) - 1)
        return padded[bins.astype(int)]

    def step_response(self) -> StepResponse:
        """Integrate the HRF, whose priors must have been drawn."""
        values = np.cumsum([0.0, *self.coefficients]) * self.step
        return StepResponse(np.arange(len(values)) * self.step, values)


@dataclass(frozen=True, repr=False)
class FunctionHRF(HRF):
    """A user's function of time, which is read from 0 to 60 s."""

    function: Callable[[np.ndarray], ArrayLike]

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        return np.asarray(self.function(t), float)

    def _end(self) -> float:
        return 60.0


_NAMED = {
    "spm": DoubleGamma(),
    "glover": DoubleGamma(shape=6 / 0.9, rate=1 / 0.9, delay=6 / 0.9, undershoot=0.48),
}


def make_hrf(hrf: Any) -> HRF:
    """Make an HRF from a name or a function.

    Parameters
    ----------
    hrf : str | callable | HRF
        ``"spm"``, ``"glover"``, or a function from an array of seconds to an array
        of values, which is read from 0 to 60 s.

    Returns
    -------
    HRF
        The HRF.
    """
    if isinstance(hrf, HRF):
        return hrf
    if isinstance(hrf, str):
        return _NAMED[match_name(hrf, _NAMED, "HRF")]
    if isinstance(hrf, type) or not callable(hrf):
        raise TypeError(
            "hrf must be 'spm', 'glover', an HRF such as PeakHRF(), or a function of "
            f"time, not {hrf!r}. For coefficients, use FIR(coefficients, step)."
        )
    wrapped, times = FunctionHRF(hrf), np.arange(_STEP / 2, 60, _STEP)
    values = wrapped(times)
    if values.shape != times.shape or not np.isfinite(values).all() or not values.any():
        raise ValueError(
            "An hrf function must return one finite value for each time from 0 to "
            "60 s, and not only zeros."
        )
    return wrapped
