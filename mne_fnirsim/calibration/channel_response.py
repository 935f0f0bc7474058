"""What single channels show of a response, beyond what its sites give them.

The depth of the cortex under a channel differs between an atlas and a person by
millimetres, and its sensitivity by factors. No site can make up for that.
"""

from itertools import product

import numpy as np

from ..io.channels import SHORT
from .slow_signal import Covariance, SlowSignal

_NEAR = 15.0  # mm, over which channels see the same cortex
#: The standard deviations that are tried, over the response nearby and over its peak.
_LOCAL, _ANYWHERE = (0.25, 0.5, 1.0), (0.0, 0.1, 0.2)
_ALIKE = 0.8  # the correlation of a channel's departures in HbO and in HbR
_EVIDENT = 3.0  # the logarithm of the Bayes factor from which channels depart at all


def fit_channels(
    signal: SlowSignal,
    y: np.ndarray,
    paths: np.ndarray,
    course: np.ndarray,
    noise: Covariance,
) -> np.ndarray | None:
    """Give each channel's size (channel, wavelength, chromophore), or None.

    ``paths`` (channel, wavelength) is the sites' ΔHbO times their pathlengths, and the
    result takes its place. It is the posterior mean under the likeliest of some priors
    about ``paths``, and None if the sites alone do about as well.
    """
    scene, used, n = signal.scene, signal.channels, len(paths)
    if scene.positions is None:
        return None
    places, distances = scene.positions[used], scene.distances[used]
    gray = scene.pathlength["gray"][used] + 1e-12
    sign = np.sign(paths.sum())
    # Short channels see no cortex on any head, and sizes grow with the distance.
    reach = np.clip(distances - SHORT, 0, 20)
    unit = sign * reach[:, None] * gray / gray.mean(axis=1, keepdims=True)
    near = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / (2 * _NEAR**2))
    local = np.sqrt(near @ paths.mean(axis=1) ** 2 / (near @ reach**2 + 1e-12))

    flat = course * noise.flatten
    basis, mixing = np.linalg.qr(flat.T)
    pattern = y * noise.flatten @ basis
    body = noise.global_change(pattern)[0, 0]
    left = pattern - paths[..., None] * (scene.extinction @ mixing.T)
    left = noise.whiten(left, body).ravel()
    atoms = np.einsum("cd,cw,wh,kh->cwkhd", np.eye(n), unit, scene.extinction, mixing)
    atoms = noise.whiten(atoms.reshape(*paths.shape, -1), body).reshape(-1, 2 * n)
    gram, pull = atoms.T @ atoms, atoms.T @ left

    best, mean = _EVIDENT, None
    alike = np.kron([[1, _ALIKE], [_ALIKE, 1]], (near + np.eye(n)) / 2)
    for own, anywhere in product(_LOCAL, _ANYWHERE):
        sd = np.tile(np.hypot(own * local, anywhere * local.max()), 2)
        prior = alike * sd * sd[:, None]
        system = np.eye(2 * n) + prior @ gram
        found = np.linalg.solve(system, prior @ pull)
        odds = (pull @ found - np.linalg.slogdet(system)[1]) / 2
        if odds > best:
            best, mean = odds, found
    if mean is None:
        return None
    sizes = paths[..., None] + unit[..., None] * mean.reshape(2, n).T[:, None]
    return sign * np.maximum(sign * sizes, 0)
