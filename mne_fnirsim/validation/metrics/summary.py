"""Sizes, correlations and moments of signals."""

from typing import Any

import numpy as np
import pandas as pd

from ..denoising import BAND, band_pass
from ..samples import Picks, Samples, read_runs, read_trials, usable

BANDS = {
    "slow": (0.01, 0.06),
    "Mayer": (0.06, 0.14),
    "breathing": (0.14, 0.6),
    "cardiac": (0.6, 2.0),
}


def signal_summary(recording: Any) -> pd.Series:
    """Measure the size of each band, the correlations and the scalp coupling.

    Each value is a median over the long channels (15-45 mm) at the longest wavelength,
    unless its name says otherwise. An RMS is that of ΔOD x 1000, from Welch's spectrum
    with segments of 100 s.

    Parameters
    ----------
    recording : Raw | Recording | Simulation | path-like | list
        Of a list of runs, the median is given.

    Returns
    -------
    pandas.Series
        Nine values. One that needs short channels, or faster sampling, than the
        recording has is NaN.
    """
    return pd.DataFrame([_summary(run) for run in read_runs(recording)]).median()


def _median(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if values.size else np.nan


def _summary(run: Samples) -> dict[str, float]:
    from scipy.signal import welch

    def standardized(band: tuple[float, float]) -> np.ndarray:
        od = band_pass(run.od, run.sfreq, band)
        return (od - od.mean(axis=2, keepdims=True)) / od.std(axis=2, keepdims=True)

    long, short = (np.isin(run.channels, run.names(g)) for g in ("long", "short"))
    n_times = min(round(100 * run.sfreq), run.od.shape[2])
    f, psd = welch(run.od, run.sfreq, nperseg=n_times)
    rms = {}
    for name, (low, high) in BANDS.items():
        inside = (f >= low) & (f < high)
        step = f[1] if inside.any() else np.nan
        rms[name] = 1e3 * np.sqrt(psd[:, :, inside].sum(axis=2) * step)
    slow, pulse = standardized(BAND)[:, -1], standardized((0.7, 1.5))[long]
    r = slow[long] @ slow.T / slow.shape[1]
    cardiac, mayer = rms["cardiac"][long], rms["Mayer"][:, -1]
    return {
        **{f"RMS, {name}": _median(value[long, -1]) for name, value in rms.items()},
        "Cardiac RMS, shorter over longer wavelength": _median(
            cardiac[:, 0] / cardiac[:, -1]
        ),
        "Mayer RMS, short over long channels": _median(mayer[short])
        / _median(mayer[long]),
        "Correlation, long with long": _median(
            r[:, long][np.triu_indices(long.sum(), 1)]
        ),
        "Correlation, long with short": _median(r[:, short]),
        "Scalp coupling index": _median((pulse[:, 0] * pulse[:, -1]).mean(axis=1)),
    }


def shape_moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the skewness and the excess kurtosis of each row."""
    z = rows - rows.mean(axis=1, keepdims=True)
    z /= np.maximum(z.std(axis=1, keepdims=True), 1e-300)
    square = z * z
    return (square * z).mean(axis=1), (square * square).mean(axis=1) - 3


def summary_statistics(
    recording: Any, *, picks: Picks = "long", duration: float = 30, locked: bool = True
) -> pd.DataFrame:
    """Give the paper's eight statistics of ΔOD against a trial's first five seconds.

    Parameters
    ----------
    recording : Raw | Recording | Simulation | path-like | list
        The trials of a list of runs are pooled.
    picks : "long" | "short" | "all" | list of str
        The source-detector pairs.
    duration : float | pint.Quantity
        The length of a trial, in seconds.
    locked : bool
        Whether trials start 5 s before each event, or follow one another.

    Returns
    -------
    pandas.DataFrame
        A row for each trial, channel and wavelength, with the mean, std, skewness,
        (excess) kurtosis, minimum, maximum, range and energy. The energy is the
        integral of the square, in seconds.
    """
    trials = read_trials(recording, picks, duration, locked)
    od = usable(trials.od)
    od -= od[:, : max(round(5 * trials.sfreq), 1)].mean(axis=1, keepdims=True)
    skewness, kurtosis = shape_moments(od)
    return pd.DataFrame(
        {
            "mean": od.mean(axis=1),
            "std": od.std(axis=1),
            "skewness": skewness,
            "kurtosis": kurtosis,
            "minimum": od.min(axis=1),
            "maximum": od.max(axis=1),
            "range": np.ptp(od, axis=1),
            "energy": (od**2).sum(axis=1) / trials.sfreq,
        }
    )
