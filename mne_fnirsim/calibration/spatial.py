"""From what each channel shows to haemoglobin, with its correlations and lags."""

from itertools import product
from typing import Any

import numpy as np

from ..io.channels import is_short
from ..signals import MayerWaves, Scene
from ..signals.channels import loadings
from .robust import median_variance, robust_sd

_SPREADS = 8, 13, 20, 28, 40, 60  # mm
_MOST_CHANNELS = 64
_USUAL = MayerWaves()


def find_modes(x: np.ndarray, purity: np.ndarray, n: int) -> dict[str, np.ndarray]:
    """Describe correlations by ``n`` factors, and by one more within each channel.

    ``x`` is (channel, wavelength, observation), and ``purity`` the share of its power
    that is not independent noise. The result has the columns that ``mix_modes`` reads.
    If ``x`` is complex, with lags as its angles, they hold lags too.
    """
    x = x / (np.linalg.norm(x, axis=2, keepdims=True) + 1e-300)
    flat = x.reshape(-1, x.shape[2])
    n = max(min(n, len(x) - 1, x.shape[2]), 1)
    # Principal-axis factoring by subspace iteration, which forms no large matrix.
    # scikit-learn's FactorAnalysis takes no complex numbers.
    vectors = flat @ np.random.default_rng(0).standard_normal((x.shape[2], n))
    unique, total = np.zeros((len(flat), 1)), _power(flat)[:, None]
    for step in range(20):
        basis = np.linalg.qr(vectors)[0]
        vectors = flat @ (flat.conj().T @ basis) - unique * basis
        sizes, turn = np.linalg.eigh(basis.conj().T @ vectors)
        found = (basis @ turn * np.sqrt(np.maximum(sizes, 0)))[:, ::-1]
        if step >= 5:
            unique = np.maximum(total - _power(found)[:, None], 0)
    found = found * np.sign(found.sum(axis=0) + 1e-300).conj()
    modes = found.reshape(*x.shape[:2], n) / np.sqrt(purity)[..., None]
    modes /= np.maximum(np.linalg.norm(modes, axis=2, keepdims=True), 1)
    rest = np.sqrt(np.maximum(1 - _power(modes), 0))
    within = np.vecdot(x[:, -1], x[:, 0]) / np.sqrt(purity[:, 0] * purity[:, -1])
    within -= np.vecdot(modes[:, -1], modes[:, 0])
    within /= rest[:, 0] * rest[:, -1] + 1e-9
    own = (rest * np.sqrt(np.minimum(np.abs(within), 1))[:, None]).astype(x.dtype)
    own[:, 0] *= np.sign(within)
    columns = {"own": own, **{f"mode{i + 1}": modes[..., i] for i in range(n)}}
    if not np.iscomplexobj(x):
        return {name: values.round(3) for name, values in columns.items()}
    lags = {
        name.replace("own", "own_lag").replace("mode", "lag"): np.angle(values).round(3)
        for name, values in columns.items()
    }
    return {name: np.abs(values).round(4) for name, values in columns.items()} | lags


def _power(x: np.ndarray) -> np.ndarray:
    return (np.abs(x) ** 2).sum(axis=-1)


def tissue_paths(scene: Scene, skin: float, depth_phase: float = 0.0) -> np.ndarray:
    """Give scalp's and cortex's weighted pathlengths (tissue, channel, wavelength)."""
    part = _USUAL.replace(skin=skin, depth_phase=depth_phase)
    return np.array([*part.paths(scene).values()])


def to_haemoglobin(scene: Scene, skin: float, depth_phase: float = 0.0) -> np.ndarray:
    """Give the matrices (channel, chromophore, wavelength) that undo the paths."""
    paths = tissue_paths(scene, skin, depth_phase).sum(axis=0)
    return np.linalg.pinv(
        (paths if depth_phase else paths.real)[..., None] * scene.extinction
    )


def tells_depth(scene: Scene, chosen: np.ndarray) -> bool:
    """Tell whether there are both short-separation and long channels to compare."""
    short = is_short(scene.distances[chosen])
    return min(short.sum(), (~short).sum()) >= 2


def fit_skin(
    sizes: np.ndarray, scene: Scene, chosen: np.ndarray, depth_phase: float = 0.0
) -> float:
    """Weigh the skin so that short and long channels show the same haemoglobin."""
    if not tells_depth(scene, chosen):
        return _USUAL.skin
    # The ratio changes little with the skin, and hbo much: it takes clear evidence
    # to move away from the usual value.
    short, skins = is_short(scene.distances[chosen]), np.geomspace(0.25, 4, 61)
    none, usual = (
        tissue_paths(scene, skin, depth_phase).sum(axis=0)[chosen, -1]
        for skin in (0, _USUAL.skin)
    )
    paths = np.abs(none + skins[:, None] * (usual - none))
    levels = np.log(np.abs(sizes[chosen, -1]) / paths + 1e-30)
    groups = levels[:, short], levels[:, ~short]
    variance = 0.1**2 + sum(map(median_variance, groups))
    miss = np.median(groups[0], axis=1) - np.median(groups[1], axis=1)
    return (
        _USUAL.skin * skins[np.argmin(miss**2 / variance + np.log(skins) ** 2 / 0.0625)]
    )


def fit_field(
    columns: dict[str, np.ndarray], scene: Scene, chosen: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """Give the parameters of a ``Fluctuation`` that come nearest to its table.

    Also gives the logarithm of each chosen channel's ΔHbO.
    """
    size, (modes, own, rest) = columns["size"], loadings(columns)
    alone = rest * np.eye(size.shape[1])
    factors = (size[:, :, None] * np.concatenate([modes, own, alone], axis=2))[chosen]
    depth = _fit_depth(factors[:, -1, 0], scene, chosen)
    skin, count = fit_skin(size, scene, chosen, depth), modes.shape[2]
    hbo, hbr = (to_haemoglobin(scene, skin, depth)[chosen] @ factors).swapaxes(0, 1)
    sd = np.sqrt(_power(hbo)) + 1e-30
    lags = np.sign(hbo[:, 0] * np.sign(hbo[:, 0]).sum().conj())
    hbo, hbr = (x * (lags.conj() / sd)[:, None] for x in (hbo, hbr))

    # HbR is a complex multiple of HbO, which differs between places, and a rest.
    follows = np.vecdot(hbo, hbr)
    hbr = hbr - follows[:, None] * hbo
    usual = np.median(follows.real) + 1j * np.median(follows.imag)
    variation = min(robust_sd(follows.real) / (abs(usual) + 1e-9), 4)
    following = np.hypot(abs(usual), np.sqrt(1.25) * robust_sd(follows.real))
    ratio = np.hypot(following, np.sqrt(np.median(_power(hbr)))) + 1e-9
    sign = -1 if usual.real < 0 else 1
    shared, spread, mirror, scale = _fit_spread(
        hbo[:, :count], scene, chosen, skin, depth
    )
    alike = (hbr[:, :count] / np.sqrt(_power(hbr) + 1e-30)[:, None]).mean(axis=0)
    levels = np.log(sd / scale)
    values = {
        "hbo": np.clip(np.exp(np.median(levels)), 1e-12, 1e-4),
        "hbr_ratio": ratio,
        "hbr_correlation": sign * following / ratio,
        "hbr_phase": -np.angle(sign * usual),
        "hbr_variation": variation,
        "hbr_shared": max(_power(alike) - 1 / len(sd), 0),
        "skin": skin,
        "shared": shared,
        "spread": spread,
        "mirror": mirror,
        "variation": min(robust_sd(levels), 1),
        "phase_spread": robust_sd(np.angle(lags)),
        "depth_phase": depth,
    }
    return values, levels


def _fit_depth(wave: np.ndarray, scene: Scene, chosen: np.ndarray) -> float:
    """Find the lag with depth by which short channels lead long ones as they do."""
    if not tells_depth(scene, chosen):
        return 0.0
    short = is_short(scene.distances[chosen])

    def angles(x: np.ndarray) -> list[np.ndarray]:
        turned = np.angle(x * np.sign(x).sum().conj())
        return [turned[short], turned[~short]]

    def lead(x: np.ndarray) -> float:
        return np.diff([*map(np.median, angles(x))])[0]

    phases = np.linspace(-1.2, 1.2, 7)
    paths = [
        tissue_paths(scene, _USUAL.skin, p).sum(axis=0)[chosen, -1] for p in phases
    ]
    leads = np.maximum.accumulate([*map(lead, paths)])
    # Where the channels share little, their lags are chance, and would inflate ``hbo``.
    variance = sum(map(median_variance, angles(wave)))
    prior = (np.ptp(leads) / 3) ** 2
    trust = prior / (prior + variance + 1e-300)
    return float(trust * np.interp(lead(wave), leads, phases))


def _fit_spread(
    unit: np.ndarray, scene: Scene, chosen: np.ndarray, skin: float, depth: float
) -> tuple[float, float, float, np.ndarray]:
    """Give ``shared``, ``spread``, ``mirror``, and the RMS that channels then have."""
    best = np.inf, _USUAL.shared, _USUAL.spread, 0.0, np.ones(len(unit))
    paths = tissue_paths(scene, skin, depth)[:, chosen].mean(axis=2)
    weights = np.abs(paths / paths.sum(axis=0))
    some = np.linspace(0, len(unit) - 1, min(len(unit), _MOST_CHANNELS)).astype(int)
    i, j = (some[k] for k in np.triu_indices(len(some), 1))
    seen, shares = np.vecdot(unit[i], unit[j]).real, np.linspace(0, 0.98, 29)[:, None]
    for spread in _SPREADS if len(unit) > 2 else ():
        ends = np.zeros((2, len(unit), len(unit)))
        for k, tissue in product((0, 1), (0, 1)):
            factor = scene.local_factor(("scalp", "gray")[tissue], spread, k)[chosen]
            ends[k] += np.outer(*weights[[tissue] * 2]) * (factor @ factor.T)
        for mirror in (0.0, 0.3, 0.6, 0.9):
            local = ends[0] + mirror * (ends[1] - ends[0])
            scale = np.sqrt(shares + (1 - shares) * local.diagonal())
            model = (shares + (1 - shares) * local[i, j]) / (scale[:, i] * scale[:, j])
            costs = np.abs(model - seen).mean(axis=1)
            if costs[at := costs.argmin()] < best[0] - 1e-6:
                best = costs[at], shares[at, 0], spread, mirror, scale[at]
    return best[1:]
