"""Split each channel's spectrum into drift, Mayer waves, breathing and noise."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...signals.noise import colour_power
from ...signals.physiology import drift_power
from ...signals.pulse import scatter_shares
from .recording import Recording

PARTS = ("drift", "mayer", "breathing", "scatter", "noise")
#: For each parameter: a typical value, the limits, and the standard deviation of its
#: logarithm in a weak prior, which decides where the recording does not.
_SHAPES = {
    "slope": (2.2, 0.3, 6.0, 0.5),
    "knee": (0.012, 0.0042, 0.1, 0.7),
    "cutoff": (1.0, 0.1, 4.0, 0.7),
    "mayer_frequency": (0.095, 0.06, 0.15, 0.2),
    "mayer_width": (0.018, 0.006, 0.04, 0.4),
    "breathing_frequency": (0.27, 0.16, 0.65, 0.3),
    "breathing_width": (0.035, 0.01, 0.12, 0.5),
    "scatter_width": (0.1, 0.02, 0.4, 0.5),
    "scatter_tilt": (np.e, np.exp(-2), np.exp(4), 1.0),
}
_N_RIPPLE, _N_COLOUR = 15, 17
_WHITE_BELOW = 0.5  # Hz: below it, the colour of noise cannot be told from physiology
_MOST_ROWS = 64


@dataclass
class Spectrum:
    """The fitted spectra of a recording."""

    values: dict[str, Any]
    frequencies: np.ndarray
    #: The tapered Fourier transform (channel, wavelength, frequency), whose squared
    #: magnitude is the power density.
    transform: np.ndarray
    #: (part, frequency): power densities. Noise is 1 at 0 Hz; the others have area 1.
    shapes: np.ndarray
    #: (channel, wavelength, part): the factors on them.
    powers: np.ndarray


def fit_spectrum(
    recording: Recording,
    pulse: dict | None,
    removed: np.ndarray,
    simulated: Iterable[np.ndarray],
) -> Spectrum:
    """Fit shapes that all channels share, and each channel's power in each.

    ``removed`` is the ΔOD that was taken out as movements, and ``simulated`` a few
    draws of the motion that a simulation puts back.
    """
    f, transform = _transform(recording.od, recording)
    # A bridged gap has lost its fast changes, and kept its slow ones.
    kept = np.maximum(recording.valid.mean(axis=2, keepdims=True), 0.3)
    transform /= np.sqrt(1 - (1 - kept) * f**2 / (f**2 + 0.15**2))
    transform *= _balance(transform, recording, removed, simulated)
    # Bins widen from one frequency, by 12 % a time, to 0.04 Hz or a 100th of the range.
    edges, widest = [0], max(0.04, f[-1] / 100) / f[0]
    while (edge := edges[-1] + max(round(min(0.12 * edges[-1], widest)), 1)) < len(f):
        edges.append(edge)
    counts = np.diff([*edges, len(f)])

    def binned(x: np.ndarray) -> np.ndarray:
        return np.add.reduceat(x, edges, axis=-1) / counts

    power = binned(np.abs(transform) ** 2) + 1e-30
    problem = _Shapes(f, recording.sfreq, pulse)
    rows = power[recording.good].reshape(-1, len(edges))
    # Channels that hold little but noise say little about the shapes.
    centres = binned(f)
    contrast = rows[:, centres < 0.14].mean(axis=1) / np.median(rows, axis=1)
    rows = rows[contrast >= min(5, np.median(contrast))]
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)]

    # The many bins at high frequencies must not outvote the few that hold the power.
    weights = np.minimum(counts, 6.0)
    fits = []
    for breathing in (0.2, 0.3, 0.45):
        theta = problem.centre.copy()
        theta[list(_SHAPES).index("breathing_frequency")] = np.log(breathing)
        fits.append(_fit(problem, theta, rows, binned, weights, 2))
    theta = min(fits, key=lambda fit: fit[0])[1]
    theta = _fit(problem, theta, rows, binned, weights, 5)[1]
    shapes = problem.shapes(theta)
    powers = _powers(power.reshape(-1, len(edges)), binned(shapes), weights, None, 300)
    powers = powers.reshape(*power.shape[:2], -1)
    return Spectrum(problem.values(theta), f, transform, shapes, powers)


def _balance(
    transform: np.ndarray,
    recording: Recording,
    removed: np.ndarray,
    simulated: Iterable[np.ndarray],
) -> np.ndarray:
    """Give factors with which physiology and simulated motion add up to the recording.

    Small movements cannot be told exactly from slow waves. Where movements are large,
    the sum says little about physiology, and the factors go to 1.
    """
    f, whole = _transform(recording.od + removed, recording)
    bands = np.searchsorted([0.01, 0.06, 0.14, 0.3, 0.6], f)
    sums = bands[:, None] == np.arange(6)
    clean, total = (np.abs(x) ** 2 @ sums + 1e-30 for x in (transform, whole))
    motion = np.median(
        [np.abs(_transform(x, recording)[1]) ** 2 @ sums for x in simulated], axis=0
    )
    gaps = 1 - (recording.valid | (removed != 0)).mean(axis=2, keepdims=True)
    ratio = np.clip((total - motion) / clean, 0.5, 2)
    trust = (gaps < 0.02) / (1 + (np.maximum(motion, total - clean) / clean / 2) ** 4)
    trust[..., [0, -1]] = 0
    return (ratio ** (trust / 2))[..., bands]


def _transform(od: np.ndarray, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Transform differences, whose flat spectrum does not leak, and undo them."""
    from scipy.signal.windows import tukey

    change = np.diff(od)
    window = tukey(change.shape[2], min(10 / recording.duration, 0.1))
    change -= (change @ window / window.sum())[..., None]
    f = np.fft.rfftfreq(len(window), 1 / recording.sfreq)[1:]
    scale = np.sqrt(2 / (recording.sfreq * (window @ window)))
    x = np.fft.rfft(change * window)[..., 1:]
    x *= scale / (2 * np.sin(np.pi * f / recording.sfreq))
    return f, x


class _Shapes:
    """The parts' spectra as a function of the logarithms of their parameters."""

    def __init__(self, f: np.ndarray, sfreq: float, pulse: dict | None) -> None:
        self.f, self.sfreq, self.pulse = f, sfreq, pulse
        rows = [*_SHAPES.values(), *[(1, 1e-3, 1e3, 0.6)] * _N_RIPPLE]
        rows += [(1, 1e-11, 1e3, 6.0)] * _N_COLOUR
        table = np.array(rows)
        self.centre, self.low, self.high = np.log(table[:, :3].T)
        self.sd = table[:, 3]
        knots = sfreq / 2 * np.linspace(0, 1, _N_COLOUR) ** 2
        colour = knots > min(_WHITE_BELOW, sfreq / 4)
        self.free = np.concatenate([np.ones(len(rows) - _N_COLOUR, bool), colour])
        # Drift and peaks above Nyquist alias.
        n = int(np.ceil(4 / sfreq - 0.5))
        self.images = np.abs(f + sfreq * np.arange(-n, n + 1)[:, None])
        self.grid = np.concatenate([[0], np.geomspace(2e-4, 4, 200)])

    def values(self, theta: np.ndarray) -> dict[str, Any]:
        numbers = np.exp(theta)
        values: dict[str, Any] = dict(zip(_SHAPES, numbers, strict=False))
        values["scatter_tilt"] = np.log(values["scatter_tilt"])
        values["ripple"] = numbers[len(_SHAPES) : -_N_COLOUR]
        values["colour"] = numbers[-_N_COLOUR:]
        return values

    def penalty(self, theta: np.ndarray) -> np.ndarray:
        bends = np.diff(theta[-_N_COLOUR:], 2)
        return np.concatenate([(theta - self.centre) / self.sd, 1.5 * bends])

    def _peak(self, centre: float, width: float) -> np.ndarray:
        centre = abs(centre - self.sfreq * round(centre / self.sfreq))
        distances = self.f - np.array([[centre], [-centre], [self.sfreq - centre]])
        heights = np.exp(-0.5 * np.minimum((distances / width) ** 2, 200))
        return heights.sum(axis=0) / (np.sqrt(2 * np.pi) * width)

    def shapes(self, theta: np.ndarray) -> np.ndarray:
        v = self.values(theta)
        form = v["slope"], v["knee"], v["cutoff"], v["ripple"]
        area = np.trapezoid(drift_power(self.grid, *form), self.grid)
        scatter = np.zeros(len(self.f))
        if self.pulse:
            rate, shares = self.pulse["rate"], self.pulse["rate_spectrum"]
            blur = rate * self.pulse["rate_variation"] * np.sqrt(shares[:4].sum())
            shares = scatter_shares(self.pulse["harmonics"], v["scatter_tilt"])
            for k, share in enumerate(shares, 1):
                width = np.hypot(v["scatter_width"], k * blur)
                scatter += share * self._peak(k * rate, width)
        return np.array(
            [
                drift_power(self.images, *form).sum(axis=0) / area,
                self._peak(v["mayer_frequency"], v["mayer_width"]),
                self._peak(v["breathing_frequency"], v["breathing_width"]),
                scatter,
                colour_power(self.f, v["colour"], self.sfreq / 2),
            ]
        )


def _powers(
    power: np.ndarray,
    shapes: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray | None,
    n_steps: int,
) -> np.ndarray:
    """Give each row's powers that are likeliest by Whittle, with none below 0."""
    if start is None:
        start = power @ shapes.T / ((shapes**2).sum(axis=1) + 1e-300) / 2
        start[:, -1] = np.quantile(power / shapes[-1], 0.25, axis=1)
    powers = start + 1e-40
    weighted = (shapes * weights).T
    for _ in range(n_steps):
        inverse = 1 / (powers @ shapes + 1e-40)
        powers *= (power * inverse**2) @ weighted / (inverse @ weighted + 1e-300)
    return powers


def _fit(
    problem: _Shapes,
    theta: np.ndarray,
    rows: np.ndarray,
    binned: Any,
    weights: np.ndarray,
    n_rounds: int,
) -> tuple[float, np.ndarray]:
    """Fit the channels' powers and the free parameters of the shapes in turn."""
    from scipy.optimize import least_squares

    theta, n, free = theta.copy(), len(PARTS), problem.free
    # Channels share their physiology, so all of them count as a few only.
    scale = np.sqrt(2 * weights * min(3 / len(rows), 1))

    def residuals(x: np.ndarray, powers: np.ndarray) -> np.ndarray:
        theta[free] = x[n:]
        ratio = rows / (powers * np.exp(x[:n]) @ binned(problem.shapes(theta)) + 1e-40)
        deviance = np.sign(ratio - 1) * np.sqrt(np.abs(ratio - 1 - np.log(ratio)))
        return np.concatenate([(scale * deviance).ravel(), problem.penalty(theta)])

    bounds = np.r_[[-8] * n, problem.low[free]], np.r_[[8] * n, problem.high[free]]
    for _ in range(n_rounds):
        powers = _powers(rows, binned(problem.shapes(theta)), weights, None, 60)
        start = np.r_[np.zeros(n), theta[free]]
        fit = least_squares(residuals, start, bounds=bounds, args=(powers,), max_nfev=5)
        theta[free] = fit.x[n:]
    return fit.cost, theta
