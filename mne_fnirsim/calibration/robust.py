"""Small robust statistics that the fits share."""

from typing import Any, TypeVar

import numpy as np

from ..signals.parameters import Parameters, ranges

P = TypeVar("P", bound=Parameters)
#: Standard errors by a parameter's name, with None where the data do not determine it.
Errors = dict[str, float | None]


def tidy(value: Any) -> float:
    """Round to four digits."""
    return float(f"{value:.4g}")


def robust_sd(x: np.ndarray, axis: int = -1) -> Any:
    """Estimate a standard deviation from the median absolute deviation."""
    from scipy.stats import median_abs_deviation

    return median_abs_deviation(x, axis, scale="normal")


def median_variance(x: np.ndarray) -> Any:
    """Estimate the squared standard error of the median along the last axis."""
    return 1.5 * robust_sd(x) ** 2 / x.shape[-1]


def make_part(cls: type[P], **values: Any) -> P:
    """Make a part of estimates, each brought into its range and to four digits."""
    limits = ranges(cls.__new__(cls))
    for name, value in values.items():
        if name in limits and isinstance(value, int | float | np.number | np.ndarray):
            low, high = limits[name].low, limits[name].high
            kept = [tidy(x) for x in np.clip(np.ravel(value), low, high)]
            values[name] = tuple(kept) if limits[name].length else kept[0]
    return cls(**values)
