"""Put several people's fitted responses on one set of sites and one scale."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..io.channels import pair_of
from ..signals import (
    ChannelTable,
    FittedResponse,
    LogNormal,
    Normal,
    Response,
    ScalpResponse,
    Site,
)
from .errors import centre
from .priors import moments
from .robust import tidy

_MOST_SITES = 10
_BLUR = 25.0  # mm
#: What a channel shows of a patch grows with about this power of its width.
_POWER = 1.4


def _size(site: Site) -> float:
    return site.weight * site.pathlength


def align_responses(parts: list[Any]) -> list[Any]:
    """Give all people the same sites, with an amplitude and gains for their sizes."""
    if not all(isinstance(part, Response) for part in parts):
        return parts
    parts = [FittedResponse(**vars(p)) if type(p) is Response else p for p in parts]
    levels = np.array([centre(part.amplitude) for part in parts])
    people = [{item.name: item for item in part.conditions} for part in parts]
    names = list(dict.fromkeys(name for person in people for name in person))
    sizes = np.full((len(parts), len(names)), np.nan)
    for i, j in np.ndindex(sizes.shape):
        if item := people[i].get(names[j]):
            total = sum(abs(_size(site)) for site in item.sites)
            sizes[i, j] = levels[i] * centre(item.gain) * total
    responds = np.count_nonzero(sizes > 0, axis=1) > 0
    if not np.any(responds):
        return parts
    # A person's amplitude is the overall size, and the gains are what is left.
    own = np.nanmean(np.where(sizes > 0, sizes, np.nan)[responds], axis=1)
    usual = np.exp(np.log(levels[responds]).mean())
    amplitudes = np.full(len(parts), usual)
    amplitudes[responds] *= own / np.exp(np.log(own).mean())
    spread = np.log(own).var(ddof=1) if len(own) > 1 else 0.0
    for j, name in enumerate(names):
        if not (asked := np.isfinite(sizes[:, j])).any() or not sizes[asked, j].any():
            continue
        gains = sizes[:, j] / amplitudes
        gains /= gains[asked].max()
        # The population's mean response is the mean of the people's.
        scale = usual * np.exp(spread / 2) * gains[asked].sum()
        items = [(person[name], i) for i, person in enumerate(people) if name in person]
        weighted = [
            (
                Site(
                    **vars(s)
                    | {"weight": s.weight * levels[i] * centre(c.gain) / scale}
                ),
                i,
            )
            for c, i in items
            for s in c.sites
        ]
        sites, shares = _merge(weighted, len(parts))
        known = [c.concentration for c, _ in items if c.concentration]
        alike = _concentration(sites, shares) or min(known, default=None)
        table = _pool_channels(
            [
                (c.channels, levels[i] * centre(c.gain) / scale)
                for c, i in items
                if c.sites
            ],
            sum(abs(_size(site)) for site in sites),
        )
        for item, i in items:
            people[i][name] = item.replace(gain=tidy(gains[i]), concentration=alike)
            people[i][name] = people[i][name].replace(sites=sites, channels=table)
    for i, part in enumerate(parts):
        changes: dict[str, Any] = {"conditions": tuple(people[i].values())}
        if (sizes[i] > 0).any():
            changes["amplitude"] = tidy(amplitudes[i])
            if any(item.concentration for item in part.conditions):  # a population
                changes["amplitude"] = LogNormal(
                    tidy(amplitudes[i]), part.amplitude.sigma
                )
        parts[i] = part.replace(**changes)
    return parts


def _pool_channels(people: list[tuple[Any, float]], size: float) -> ChannelTable | None:
    """Add up people's tables with these weights, if they are of one montage.

    A person without a table shows what the sites give, whose joint signal is ``size``.
    """
    tables = [table for table, _ in people if table]
    if len({(t.columns, *(row[0] for row in t.rows)) for t in tables}) != 1:
        return None
    names = "length", *tables[0].columns
    values = np.array([[row[1:] for row in table.rows] for table in tables])
    own = dict(zip(names, values.transpose(2, 0, 1), strict=True))
    pooled = {name: column.mean(axis=0) for name, column in own.items()}
    weights = np.array([weight for table, weight in people if table])
    pooled |= {name: weights @ own[name] for name in ("hbo", "hbr")}
    # How far each person, scaled to the population's size, is from its mean.
    each = np.zeros((len(people), len(pooled["hbo"])))
    each[: len(tables)] = len(people) * weights[:, None] * own["hbo"]
    channels = len({pair_of(row[0]) for row in tables[0].rows})
    between = each.var(axis=0, ddof=min(len(each) - 1, 1)).mean() * channels
    within = (own["variation"] ** 2).mean(axis=0)
    pooled["variation"] = np.sqrt(np.log1p(min(between / size**2, 1)) + within)
    rows = zip(tables[0].rows, np.transpose([*pooled.values()]), strict=True)
    return replace(tables[0], rows=tuple((row[0], *map(tidy, x)) for row, x in rows))


def _merge(
    sites: list[tuple[Site, int]], n_people: int
) -> tuple[tuple[Site, ...], np.ndarray]:
    """Join the nearest sites until few are left, and give each person's parts."""
    same: dict[tuple, tuple[Site, np.ndarray]] = {}
    for site, person in sites:
        key = site.region or (site.center, site.fwhm, site.frame), site.weight > 0
        item = site, np.eye(n_people)[person] * abs(_size(site))
        same[key] = _join(same[key], item) if key in same else item
    items = list(same.values())

    def cost(pair: tuple[int, int]) -> float:
        (a, first), (b, second) = items[pair[0]], items[pair[1]]
        if a.frame != b.frame or a.weight * b.weight < 0:
            return np.inf
        steps = np.subtract([*a.center, a.fwhm / 2], [*b.center, b.fwhm / 2])
        return steps @ steps / (1 / first.sum() + 1 / second.sum())

    items.sort(key=lambda item: -item[1].sum())
    del items[8 * _MOST_SITES :]
    while len(items) > _MOST_SITES:
        i, j = min(combinations(range(len(items)), 2), key=cost)
        a, b = items[i][0].center, items[j][0].center
        if np.linalg.norm(np.subtract(a, b)) > 35:  # A stray site is left out.
            items.pop(min((i, j), key=lambda k: items[k][1].sum()))
        else:
            items[i] = _join(items[i], items.pop(j))
    items.sort(key=lambda item: -item[1].sum())
    return tuple(site for site, _ in items), np.array([shares for _, shares in items]).T


def _join(*pair: tuple[Site, np.ndarray]) -> tuple[Site, np.ndarray]:
    (a, first), (b, second) = pair
    shares = np.array([first.sum(), second.sum()]) / (first + second).sum()
    centres = np.array([a.center, b.center])
    middle = shares @ centres
    # A Gaussian's FWHM is 2.355 standard deviations, here of the two along the cortex.
    apart = 2.355**2 / 2 * ((centres - middle) ** 2).sum(axis=1)
    fwhm = round(float(np.sqrt(shares @ (np.square([a.fwhm, b.fwhm]) + apart))))
    if a.region and a.region == b.region:
        site = replace(a, weight=tidy(a.weight + b.weight))
    else:
        path = shares @ [s.pathlength * (fwhm / s.fwhm) ** _POWER for s in (a, b)]
        weight = tidy((_size(a) + _size(b)) / path)
        site = Site(weight, middle.round(), float(fwhm), a.frame, None, tidy(path))
    return site, first + second


def _concentration(sites: tuple[Site, ...], parts: np.ndarray) -> float | None:
    """Fit a Dirichlet's concentration to how people's shares of sites vary."""
    shares = parts[parts.any(axis=1)]
    if min(shares.shape) < 2:
        return None
    shares = shares / shares.sum(axis=1, keepdims=True)
    # Which of two neighbours a fit takes is chance, so they count as nearly one.
    centres, mean = np.array([site.center for site in sites]), shares.mean(axis=0)
    near = np.exp(-((centres[:, None] - centres) ** 2).sum(axis=2) / (2 * _BLUR**2))
    most = np.vdot(near, np.diag(mean) - np.outer(mean, mean))
    # Runs of 6 minutes with one true place gave fits with half of real people's spread.
    seen = 0.5 * np.vdot(near, np.cov(shares.T, ddof=0)) + 1e-9
    return tidy(np.clip(most / seen - 1, 1, 1e3))


def align_scalp_responses(parts: list[ScalpResponse]) -> list[ScalpResponse]:
    """Give all people one ``hbo``, so that their time courses hold how they differ."""
    fitted = [part for part in parts if part.conditions]
    if not (usual := tidy(np.mean([centre(p.hbo) for p in fitted] or [0]))):
        return parts
    counts: dict[str, int] = {}
    for item in (item for part in fitted for item in part.conditions):
        count = max(len(item.hbo or ()), len(item.hbr or ()))
        counts[item.name] = max(counts.get(item.name, 0), count)

    def align(part: ScalpResponse) -> ScalpResponse:
        factor, conditions = centre(part.hbo) / usual, []
        for item in part.conditions:
            courses = {
                key: [*(_scale(x, factor) for x in values), *[0.0] * count][:count]
                for key, values in (("hbo", item.hbo or ()), ("hbr", item.hbr or ()))
                if (count := counts[item.name])
            }
            alone = item.every_event or not item.found
            conditions.append(item.replace(**courses, every_event=alone))
        rate = part.heart_rate
        if factor and isinstance(rate, float):
            rate = float(np.clip(rate / factor, -0.5, 1))
        return part.replace(hbo=usual, heart_rate=rate, conditions=conditions)

    return [align(part) if part.conditions else part for part in parts]


def _scale(value: Any, factor: float) -> Any:
    if isinstance(value, float):
        return tidy(value * factor)
    mean, variance = moments(value, False)
    return Normal(tidy(mean * factor), tidy(abs(factor) * variance**0.5))
