"""Standard errors from half-samples, and a model's table of them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..signals import Distribution, LogNormal, Model, Uncertainty
from ..signals.conditions import Condition
from ..signals.parameters import Parameters, ranges
from .method_errors import whole_error
from .robust import Errors, tidy

_HALVES = 8
_FEWEST = 6  # channels


def half_sample_errors(
    fit: Callable[[np.ndarray, np.random.Generator], Mapping[str, Any]],
    chosen: np.ndarray,
) -> Errors:
    """Give the standard deviation of ``fit`` over random halves of the chosen channels.

    That is the standard error of its result for all of them.
    """
    if chosen.sum() < _FEWEST:
        return {}
    rng, rows = np.random.default_rng(0), []
    for _ in range(_HALVES):
        half = np.zeros(chosen.size, bool)
        half[rng.permutation(np.flatnonzero(chosen))[: (chosen.sum() + 1) // 2]] = True
        rows.append(fit(half.reshape(chosen.shape), rng))
    names = [name for name in rows[0] if all(name in row for row in rows)]
    # A value that never moves sits at a limit or at its default.
    return {k: float(np.std([row[k] for row in rows], ddof=1)) or None for k in names}


def parameters_of(part: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """List a part's numbers and priors by name, with lists and conditions spelt out."""
    if not isinstance(part, Parameters):
        return
    if isinstance(part, Condition) and not part.found:
        return
    limits = ranges(part)
    for key, value in vars(part).items():
        if key == "conditions":
            for item in value:
                yield from parameters_of(item, f"{prefix}.{item.name}")
        elif key not in limits:
            yield from parameters_of(value, f"{prefix}.{key}")
        elif isinstance(value, tuple):
            yield from ((f"{prefix}.{key}[{i}]", x) for i, x in enumerate(value))
        elif value is not None:
            yield f"{prefix}.{key}", value


def centre(value: Any) -> float:
    """Give a number itself, or the value about which a prior lies."""
    if isinstance(value, LogNormal):
        return value.median
    if isinstance(value, Distribution):
        return float(getattr(value, "mean", np.mean(value.bulk())))
    return value


def with_errors(model: Model, errors: Mapping[str, float | None]) -> Model:
    """Add ``uncertainty``. What has no error in ``errors`` is not determined."""
    rows: list[tuple[str, float, float | None]] = []
    for _, key, part in model.parts():
        for name, value in parameters_of(part, key):
            error, value = errors.get(name), tidy(centre(value))
            if error is None or not np.isfinite(error):
                rows.append((name, value, None))
            else:
                rows.append(
                    (name, value, float(f"{whole_error(name, value, error):.2g}"))
                )
    return model.replace(uncertainty=Uncertainty(tuple(rows)), name=model.name)
