"""Find movements, measure them, and take them out."""

from dataclasses import dataclass

import numpy as np

from ...signals import Scene
from ...signals.motion import movement
from .recording import Recording
from .stats import robust_sd, runs

#: In robust standard deviations: a change that is a movement, and one that is part of it.
_CERTAIN, _LIKELY = 5.0, 3.0
_RECOVERIES = (2.0, 5.0, 10.0, 20.0, 40.0, 80.0, 200.0, 1000.0)  # s


@dataclass
class Movement:
    """One measured movement."""

    #: (channel,): where it shows.
    hit: np.ndarray
    of_cap: bool
    #: (channel, wavelength): the heights of its spike and of its shift, in ΔOD.
    spike: np.ndarray
    shift: np.ndarray
    duration: float
    recovery: float

    @property
    def size(self) -> float:
        """The typical height in the channels that it hit."""
        heights = np.hypot(self.spike, self.shift)[self.hit].mean(axis=1)
        return float(np.sqrt(np.mean(np.minimum(heights, 3 * np.median(heights)) ** 2)))


def remove_movements(recording: Recording, scene: Scene) -> list[Movement]:
    """Measure and subtract each movement of a recording that has no pulse left."""
    from scipy.ndimage import maximum_filter1d

    scores = _scores(recording)
    certain, likely = scores > _CERTAIN, scores > _LIKELY
    margin, n_times = recording.samples(0.3), scores.shape[1]
    n_good = recording.good.sum()
    # A stretch in which much of the cap moves is one movement, with all that joins it.
    many = likely[recording.good].sum(axis=0) > max(0.25 * n_good, 2)
    loose = maximum_filter1d(likely, 2 * margin + 1, axis=1)
    spans = np.zeros(scores.shape, bool)
    for channel, row in enumerate(loose):
        for start, stop in runs(row):
            spans[channel, start:stop] = certain[channel, start:stop].any()
    # Bad channels may be restless all the time, and must not join movements up.
    calm = recording.good & (spans.mean(axis=1) < 0.2)
    anywhere = spans[calm].any(axis=0) | maximum_filter1d(many, 2 * margin + 1)
    found = []
    for start, stop in runs(anywhere):
        if not certain[calm, start:stop].any():
            continue
        hit = spans[:, start:stop].any(axis=1)
        if many[start:stop].any():
            hit |= likely[:, start:stop].any(axis=1)
        groups = _by_optode(hit, scene.pairs)
        of_cap = len(groups) > 2 and (hit & recording.good).sum() > 0.25 * n_good
        for group in [recording.usable.any(axis=1)] if of_cap else groups:
            first, last = start, stop
            if not of_cap:
                within = np.flatnonzero(loose[group, start:stop].any(axis=0)) + start
                first, last = within[0], within[-1] + 1
            measured = _remove(recording, group, first, last, of_cap)
            # What happens at the very ends is mostly the ringing of a filter.
            if first > 0 and last < n_times and measured.size > 0:
                found.append(measured)
    return found


def _scores(recording: Recording) -> np.ndarray:
    """Rate how abruptly all wavelengths of a channel change together."""
    od, usable = recording.od, recording.usable[:, :, None]
    scores = np.zeros((od.shape[0], od.shape[2]))
    for lag in {recording.samples(0.1), recording.samples(0.5)}:
        change = od[:, :, lag:] - od[:, :, :-lag]
        sd = np.maximum(robust_sd(change), 0.2 * change.std(axis=2) ** 2 + 1e-12)
        z = change / sd[:, :, None]
        total = z.sum(axis=1)
        score = np.abs(total) / (robust_sd(total)[:, None] + 1e-12)
        weakest = np.where(usable, z * np.sign(total)[:, None], np.inf).min(axis=1)
        score *= (weakest > 1) & (robust_sd(total) > 0)[:, None]
        view = scores[:, lag // 2 : lag // 2 + score.shape[1]]
        np.maximum(view, score, out=view)
    return scores


def _by_optode(hit: np.ndarray, pairs: np.ndarray) -> list[np.ndarray]:
    """Explain the channels that were hit by few optodes."""
    left, groups = hit.copy(), []
    while left.any():
        optode = np.bincount(pairs[left].ravel()).argmax()
        groups.append(left & (pairs == optode).any(axis=1))
        left &= ~groups[-1]
    return groups


def _remove(
    recording: Recording, hit: np.ndarray, start: int, stop: int, of_cap: bool
) -> Movement:
    """Bridge a movement, subtract its shift, and give the sizes of both."""
    x, sfreq = recording.od[hit], recording.sfreq
    n_times, width, length = x.shape[2], recording.samples(0.6), stop - start
    before, after = x[..., max(start - width, 0) : start], x[..., stop : stop + width]
    if not (before.size or after.size):
        before = after = x
    left = (before if before.size else after).mean(axis=2, keepdims=True)
    right = (after if after.size else before).mean(axis=2, keepdims=True)
    ramp = (np.arange(length) + 0.5) / length

    # A shift has to stand out from what the signal does anyway in such a time.
    sums = np.cumsum(x[..., max(start - 1500, 0) : stop + 1500], axis=2)
    means = (sums[..., width:] - sums[..., :-width]) / width
    gap = min(length + width, means.shape[2] // 2)
    usual = robust_sd(means[..., gap:] - means[..., :-gap]) + 1e-12
    shift = (right - left)[..., 0]
    z = np.abs((shift / usual).mean(axis=1, keepdims=True))
    shift = shift * (z > (2 if of_cap and np.median(z) > 3 else 3))
    bridge = left + (right - shift[..., None] - left) * ramp
    excess = x[..., start:stop] - bridge

    noise = robust_sd(np.diff(x[..., max(start - 300, 0) : stop + 300])) + 1e-12
    spike, duration = _fit_spike(excess, shift, noise, sfreq)
    x[..., start:stop] = bridge
    recovery = 20.0
    if shift.any():
        t = np.arange(n_times - stop) / sfreq
        recovery = _fit_recovery(x[..., stop:], shift, usual, recording)
        x[..., stop:] -= shift[..., None] * movement(t + 1, 1, recovery)[1].clip(0)
    recording.od[hit] = x
    recording.valid[hit, :, start:stop] = False
    spikes, shifts = np.zeros((2, *recording.usable.shape))
    spikes[hit], shifts[hit] = spike, shift
    return Movement(hit, of_cap, spikes, shifts, duration, recovery)


def _fit_spike(
    excess: np.ndarray, shift: np.ndarray, noise: np.ndarray, sfreq: float
) -> tuple[np.ndarray, float]:
    """Find the spike of the model's shape that is most like a movement."""
    length = excess.shape[2]
    t = np.arange(length) / sfreq
    best = np.inf, np.zeros(shift.shape), 1.0
    for duration in np.geomspace(2, max(length, 2) * 1.3, 14) / sfreq:
        onsets = np.linspace(-1, max(length - 0.7 * duration * sfreq, 0), 30) / sfreq
        lags = np.maximum(t - onsets[:, None], 0)
        spikes, steps = movement(lags, duration, 1e6)
        energy = (spikes**2).sum(axis=1) + 1e-9
        match = excess @ spikes.T - shift[..., None] * (steps * spikes).sum(axis=1)
        misfit = shift[..., None] * (
            shift[..., None] * (steps**2).sum(axis=1) - 2 * excess @ steps.T
        )
        cost = ((misfit - match**2 / energy) / noise[..., None] ** 2).sum(axis=(0, 1))
        if cost[at := cost.argmin()] < best[0]:
            best = cost[at], match[..., at] / energy[at], duration
    return best[1:]


def _fit_recovery(
    after: np.ndarray, shift: np.ndarray, usual: np.ndarray, recording: Recording
) -> float:
    """Choose the time constant that leaves the least slow change after a shift."""
    weights = shift / usual**2
    course = np.tensordot(weights, after, 2) / (weights * shift).sum()
    lag = recording.samples(4.0)
    if len(course) < 3 * lag:
        return 20.0
    t = np.arange(len(course)) / recording.sfreq
    left = np.array([course - np.exp(-t / recovery) for recovery in _RECOVERIES])
    cost = np.abs(left[:, lag:] - left[:, :-lag]) ** 2
    return _RECOVERIES[cost.sum(axis=1).argmin()]
