"""Measures of how much a simulation is like a recording."""

from .classifier import classifier_auc
from .correlation import correlation_matrix, matrix_ssim
from .spectra import peak_coverage, spectral_peaks, spectrum_r2, wavelet_spectrum
from .summary import signal_summary, summary_statistics

__all__ = [
    "classifier_auc",
    "correlation_matrix",
    "matrix_ssim",
    "peak_coverage",
    "signal_summary",
    "spectral_peaks",
    "spectrum_r2",
    "summary_statistics",
    "wavelet_spectrum",
]
