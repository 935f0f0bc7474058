"""The size of a response, once its sites and its time course are known."""

import numpy as np

from .slow_signal import GAIN_ERROR, Covariance, SlowSignal

_MISFIT = 0.5  # the relative error that another head's sensitivity profiles may cause


def rescale(
    signal: SlowSignal,
    y: np.ndarray,
    own: np.ndarray,
    course: np.ndarray,
    noise: Covariance,
) -> tuple[np.ndarray, np.ndarray]:
    """Give factors on ΔHbO and ΔHbR with which the most active channels agree.

    The search goes by the quietest channels and by fine differences between them.
    Where the head model is not the person's, that makes the response too small.
    The second pair of factors makes up for the power of the response that lies in
    channels where no site can put it.
    """
    scene, used = signal.scene, signal.channels
    unmix = np.linalg.pinv(scene.extinction) / scene.distances[used, None, None]
    measured, seen, systemic = (unmix @ x for x in (y, own, noise.systemic))
    rest = unmix @ noise.noise * noise.flatten
    power = (rest**2).mean(axis=2)
    weights = 1 / np.maximum(power, np.quantile(power, 0.75, axis=0) + 1e-300)
    gram, pull, missed = np.zeros((3, 2))
    hbo = 1.0
    for i, wave in enumerate(course * noise.flatten):
        # Pathlengths differ by wavelength, so each chromophore leaks into the other.
        rows = measured[:, i] - hbo * seen[:, i, 1 - i, None] * course[1 - i]
        pattern, body, w = seen[:, i, i], systemic[:, i, i], weights[:, i]
        pick = w * (pattern - body * (w * body @ pattern) / (w * body @ body))
        series, size = pick @ rows * noise.flatten, pick @ pattern
        left = pick @ rest[:, i]
        votes = signal.smooth(wave**2) + 1e-300
        trust = size / (left**2 @ votes / votes.sum() + 1e-300)
        gram[i], pull[i] = trust * size * wave @ wave, trust * series @ wave
        both = np.array([rows * noise.flatten, rest[:, i]])
        hbo = (pull[0] + _MISFIT**-2) / (gram[0] + _MISFIT**-2)
        missed[i] = _missed(both, wave, votes, np.c_[body, pattern], w) / (
            size + 1e-300
        )
    prior = np.linalg.inv(_MISFIT**2 * (0.9 + 0.1 * np.eye(2)))
    factors = np.linalg.solve(np.diag(gram) + prior, pull + prior.sum(axis=1))
    factors = factors.clip(0.5, 2.5)
    return factors, np.sqrt(1 + (missed / factors**2).clip(0, 1))


def _missed(
    series: np.ndarray,
    wave: np.ndarray,
    votes: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Give the power of a wave in the channels that two patterns surely leave over.

    ``series`` holds the signal and its noise, each as (channel, coefficient), and
    ``patterns`` those of the systemic change and of the cortex, as columns.
    """
    root, power = np.sqrt(weights)[:, None], wave @ wave + 1e-300
    sizes, noise = root[:, 0] * (series[0] @ wave) / power, root * series[1]
    inverse = np.linalg.pinv(patterns := root * patterns)
    left, noise = (x - patterns @ (inverse @ x) for x in (sizes, noise))
    energy = (noise**2).sum(axis=0) / power
    mean = np.average(energy, weights=votes)
    chance = mean + np.sqrt(np.average((energy - mean) ** 2, weights=votes))
    # The systemic change differs between channels too.
    body = GAIN_ERROR * (inverse @ sizes)[0] * patterns[:, 0]
    return left @ left - chance - body @ body
