from .ablation import ablate
from .baselines import simulate_autoregressive, simulate_jacobian_free
from .calibration import calibrate, pool_models
from .comparison import Comparison, compare
from .denoising import denoise, spline_sg
from .metrics import (
    classifier_auc,
    correlation_matrix,
    matrix_ssim,
    peak_coverage,
    signal_summary,
    spectral_peaks,
    spectrum_r2,
    summary_statistics,
    wavelet_spectrum,
)
from .scoring import Scores, score

__all__ = [
    "Comparison",
    "Scores",
    "ablate",
    "calibrate",
    "classifier_auc",
    "compare",
    "correlation_matrix",
    "denoise",
    "matrix_ssim",
    "peak_coverage",
    "pool_models",
    "score",
    "signal_summary",
    "simulate_autoregressive",
    "simulate_jacobian_free",
    "spectral_peaks",
    "spectrum_r2",
    "spline_sg",
    "summary_statistics",
    "wavelet_spectrum",
]
