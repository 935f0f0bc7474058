"""A population from the models of several recordings."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..signals import (
    Correlations,
    CorticalCondition,
    FittedResponse,
    InstrumentNoise,
    Model,
    Motion,
    Pulse,
    ScalpResponse,
)
from ..signals.conditions import Condition
from ..signals.correlations import copula_name
from ..signals.model import SLOTS, as_model
from ..signals.noise import colour_power
from ..signals.parameters import Parameters, Range, ranges
from ..utils.files import PathLike
from .errors import centre, with_errors
from .pooled_task import align_responses, align_scalp_responses
from .priors import fit_prior, moments
from .robust import Errors, tidy

#: Factors whose effect depends on the others in their list, so that they get no priors.
_CURVES = {"ripple", "colour"}
_ANGLES = {"phases", "rate_leads", "size_leads"}
#: Values that mean something even where they are a default or a bound.
_ALWAYS = {"gain", "cap_rate", "optode_rate", "hbo"}
_MOST_FACTORS = 12


def pool_models(models: Iterable[Model | PathLike]) -> Model:
    """Turn the models of several recordings into a population.

    Each parameter that differs gets a prior with the models' mean and spread, and the
    priors keep their correlations, so that every subject is like a new person from the
    same population. Subjects differ in the place, size and shape of their response.
    Values for single channels belong to one recording, and are left out, except for
    what the channels of a common montage show of the response.

    Parameters
    ----------
    models : iterable of Model | path-like
        Two or more results of :func:`calibrate`, or their files. The montages and
        sampling rates may differ. Conditions are matched by name.

    Returns
    -------
    Model
        The pooled model.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> people = [fs.Model().update("pulse", rate=rate) for rate in (1.0, 1.2, 1.4)]
    >>> fs.pool_models(people)["pulse"].rate
    Normal(1.2, 0.2)
    """
    if isinstance(models, Model | str) or not isinstance(models, Iterable):
        raise TypeError("pool_models takes a list of models, such as [first, second].")
    found = [as_model(model) for model in models]
    if len(found) < 2:
        raise ValueError(f"Pooling needs two models or more, not {len(found)}.")
    for field in ("extinction", "trials"):
        if any(getattr(m, field) != getattr(found[0], field) for m in found):
            raise ValueError(f"The models differ in {field}. Replace it in each first.")
    groups: dict[tuple[str, str], dict[int, Any]] = {}
    for i, model in enumerate(found):
        for slot, name, part in model.parts():
            groups.setdefault((slot, name), {})[i] = part
    pool = _Pool(found)
    slots: dict[str, Any] = {slot: [] for slot in SLOTS}
    for (slot, name), parts in groups.items():
        slots[slot].append(pool.parts(parts, name))
    pooled = dataclasses.replace(
        found[0],
        **slots,
        correlations=pool.correlations(),
        uncertainty=None,
        name=f"pooled from {len(found)}",
    )
    return with_errors(pooled, pool.errors) if any(pool.known) else pooled


class _Pool:
    """Pools values, which are given by the model's index, and notes how they differ."""

    def __init__(self, models: list[Model]) -> None:
        self.known = [
            {row[0]: row[2] for row in m.uncertainty.rows} if m.uncertainty else {}
            for m in models
        ]
        self.errors: Errors = {}
        self.values: dict[str, dict[int, float]] = {}

    def parts(self, parts: dict[int, Any], name: str) -> Any:
        """Pool parts of one kind, or the HRFs or conditions in them."""
        items = _aligned([*parts.values()])
        first, parts = items[0], dict(zip(parts, items, strict=True))
        if not isinstance(first, Parameters) or len(set(map(type, items))) > 1:
            if all(item == first for item in items):
                return first
            raise ValueError(
                f"The models have different kinds of {name}, which cannot be pooled. "
                "Pool models from calibrate(), and add other parts afterwards."
            )
        limits, values = ranges(first), dict[str, Any]()
        for key in vars(first):
            # Movements or responses that a person lacks say nothing about their shape.
            telling = {i: p for i, p in parts.items() if key in _ALWAYS or _happens(p)}
            own = {i: getattr(p, key) for i, p in (telling or parts).items()}
            if key in ("cap_rate", "optode_rate") and isinstance(first, Motion):
                own = dict.fromkeys(range(len(self.known)), 0.0) | own
            if key == "channels" and isinstance(first, CorticalCondition):
                values[key] = first.channels  # Aligned conditions share theirs.
            elif key in ("channels", "steady"):
                values[key] = {"channels": None, "steady": False}[key]
            elif key == "conditions":
                values[key] = self._conditions(parts, name)
            elif key == "every_event":
                values[key] = all(own.values())
            elif key == "on_background":
                values[key] = any(own.values())
            elif key == "marked":
                marks = [*own.values()]
                values[key] = None if None in marks else tidy(np.mean(marks))
            elif key not in limits:
                values[key] = self.parts(own, f"{name}.{key}")
            elif limits[key].length:
                values[key] = self._lists(own, limits[key], f"{name}.{key}", key)
            else:
                values[key] = self._numbers(own, limits[key], f"{name}.{key}", key)
        return dataclasses.replace(first, **values)

    def _conditions(self, parts: dict[int, Any], name: str) -> tuple[Any, ...]:
        groups: dict[str, dict[int, Any]] = {}
        for i, part in parts.items():
            for item in part.conditions:
                groups.setdefault(item.name, {})[i] = item
        return tuple(self.parts(v, f"{name}.{k}") for k, v in groups.items())

    def _lists(self, lists: dict[int, Any], limits: Range, name: str, key: str) -> Any:
        lists = {i: item for i, item in lists.items() if item is not None}
        items = [*lists.values()]
        if not items or all(item == items[0] for item in items):
            return items[0] if items else None
        if not all(isinstance(i, tuple) and len(i) == len(items[0]) for i in items):
            raise ValueError(f"The models' {key} differ in kind, and cannot be pooled.")
        pooled = []
        for k, column in enumerate(zip(*items, strict=True)):
            if key in _CURVES:
                logs = np.array([moments(x, True)[0] for x in column])
                pooled.append(tidy(np.exp(logs.mean())))
                error = pooled[-1] * logs.std(ddof=1) / np.sqrt(len(logs)) if k else 0
                self.errors[f"{name}[{k}]"] = error or None
                continue
            if key in _ANGLES and len(set(column)) > 1:
                turns = np.exp(1j * np.array([*map(centre, column)]))
                column = (
                    np.angle(turns.sum()) + np.angle(turns / turns.sum())
                ).tolist()
            own = dict(zip(lists, column, strict=True))
            pooled.append(self._numbers(own, limits, f"{name}[{k}]", key))
        return tuple(pooled)

    def _numbers(
        self, values: dict[int, Any], limits: Range, name: str, key: str
    ) -> Any:
        values = {i: value for i, value in values.items() if value is not None}
        if not values:
            return None
        # What a recording did not determine counts only if none did.
        errors = {i: self.known[i].get(name, 0.0) for i in values}
        sure = {i: v for i, v in values.items() if errors[i] is not None}
        if key not in _ALWAYS and len(sure) >= min(2, len(values)):
            values = sure
        centres = {i: centre(value) for i, value in values.items()}
        spread = np.std([*centres.values()], ddof=min(len(values) - 1, 1))
        if any(errors.values()):
            spread = spread or np.mean([e for e in errors.values() if e])
            self.errors[name] = spread / np.sqrt(len(values))
        if len(set(centres.values())) > 2 and not limits.each:
            self.values[name] = centres
        return fit_prior([*values.values()], limits, key)

    def correlations(self) -> Correlations | None:
        """Fit a Gaussian copula to the people's ranks, shrunk where they are few."""
        from scipy.stats import norm, rankdata

        if not self.values:
            return None
        scores = np.zeros((len(self.values), len(self.known)))
        for row, values in zip(scores, self.values.values(), strict=True):
            n = len(values)
            own = norm.ppf(rankdata([*values.values()]) / (n + 1))
            own -= own.mean()
            row[[*values]] = own / np.linalg.norm(own) * np.sqrt((n - 2) / (n - 1))
        axes, sizes, _ = np.linalg.svd(scores, full_matrices=False)
        loadings = (axes * sizes)[:, : min(len(self.known) - 1, _MOST_FACTORS)]
        rows = zip(self.values, (np.trunc(1e3 * loadings) / 1e3).tolist(), strict=True)
        return Correlations(tuple((copula_name(name), *row) for name, row in rows))


def _happens(part: Any) -> bool:
    if isinstance(part, Motion):
        return bool(part.cap_rate or part.optode_rate)
    if isinstance(part, FittedResponse):
        return any(map(_happens, part.conditions))
    if isinstance(part, Condition):
        return part.found
    return not isinstance(part, ScalpResponse) or bool(part.hbo)


def _aligned(parts: list[Any]) -> list[Any]:
    """Express parts so that their parameters mean the same."""
    if any(isinstance(part, FittedResponse) for part in parts):
        return align_responses(parts)
    if len(set(map(type, parts))) > 1:
        return parts
    if isinstance(parts[0], ScalpResponse):
        return align_scalp_responses(parts)
    if isinstance(parts[0], InstrumentNoise):
        return _on_one_band(parts)
    if isinstance(parts[0], Pulse):
        n = min(len(p.phases) for p in parts)
        return [
            p.replace(harmonics=p.harmonics[:n], phases=p.phases[:n])
            if len(p.phases) > n
            else p
            for p in parts
        ]
    return parts


def _on_one_band(parts: list[InstrumentNoise]) -> list[InstrumentNoise]:
    """Express the colours of noise at the same frequencies."""
    bandwidth = max(moments(part.bandwidth, False)[0] for part in parts)
    n = max(len(part.colour or ()) for part in parts)
    f = bandwidth * np.linspace(0, 1, n) ** 2
    return [
        part.replace(
            bandwidth=bandwidth, colour=colour_power(f, part.colour, part.bandwidth)
        )
        if part.colour and part.bandwidth != bandwidth
        else part
        for part in parts
    ]
