"""Find each condition's response in the cortex, and the systemic change beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..light import Forward
from ..signals import Scene
from .channel_response import fit_channels
from .observation import Observation
from .response_size import rescale
from .robust import Errors
from .slow_signal import GAIN_ERROR, Covariance, SlowSignal
from .sources import Solution, Sources, explain
from .systemic import EVIDENT, Systemic, fit_systemic, knot_series
from .time_course import Onsets, Shape, fit_shape

_FEWEST = 3  # events
#: In standard errors, after a search over shapes and places.
_CORTICAL = 4.6
#: The same where others of a population have shown what to look for.
_EXPECTED = 2.0
_NEAR = 25.0  # mm


class Cortical(NamedTuple):
    """A condition's response in the cortex."""

    shape: Shape
    solution: Solution
    errors: Errors
    #: (channel, wavelength, chromophore): what the channels show beyond the sites, as
    #: ΔHbO times pathlength.
    extra: np.ndarray | None = None


class Hint(NamedTuple):
    """What others of a population have shown for a condition."""

    shapes: list[Shape]
    centres: np.ndarray


@dataclass
class TaskFit:
    """The conditions that have a response, and what it is."""

    cortical: dict[str, Cortical]
    systemic: dict[str, Systemic]
    #: (channel, wavelength, chromophore): the ΔOD of a unit systemic change.
    pattern: np.ndarray
    #: Each condition's systemic change, however weak the evidence for it.
    tried: dict[str, Systemic]


class Task:
    """What a recording holds about its task."""

    def __init__(
        self,
        recording: Observation,
        events: pd.DataFrame,
        scene: Scene,
        forward: Forward,
    ) -> None:
        self.signal = SlowSignal.of(recording, scene)
        inside = events[events["onset"] < recording.duration - 5]
        self.conditions = {
            str(name): Onsets(table, self.signal)
            for name, table in inside.groupby("trial_type")
            if table["onset"].nunique() >= _FEWEST
            and np.any(table.get("modulation", 1))
        }
        if self.conditions:
            self.sources = Sources(forward, self.signal.channels)
            #: (channel, wavelength, chromophore, source)
            self.atoms = self.sources.paths[:, :, None] * scene.extinction[..., None]

    def fit(
        self,
        cortical: Mapping[str, Hint] | None = None,
        systemic: Mapping[str, np.ndarray] | None = None,
    ) -> TaskFit:
        """Fit one condition after the other, each without the others' responses."""
        y = self.signal.values
        hints = cortical or {}
        names = list(self.conditions) if self.sources.paths.any() else []
        if len(names) > 1:
            names.sort(key=lambda name: -self._scan(name, y, None)[0])
        found: dict[str, Cortical] = {}
        for sweep in range(2):
            for name in names if not sweep or (found and len(names) > 1) else ():
                found.pop(name, None)
                rest = y - self._cortical_od(found)
                t = self._scan(name, rest, hints.get(name))[0]
                if t > (_EXPECTED if name in hints else _CORTICAL):
                    _, shape, sign = self._scan(name, rest, hints.get(name), False)
                    found[name] = self._locate(name, rest, shape, sign, hints.get(name))
        found = {k: v for k, v in found.items() if v.solution.amplitudes.any()}
        return self._systemic(y - self._cortical_od(found), found, systemic or {})

    def od(self, fit: TaskFit, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the ΔOD of all that was fitted, and the systemic ΔHbO."""
        body = self.body(fit.systemic, times)
        total = fit.pattern @ body
        for name, item in fit.cortical.items():
            series = self.conditions[name].series(item.shape, times)
            total += self._pattern(item) @ series
        return total, body[0]

    def body(self, changes: dict[str, Systemic], times: np.ndarray) -> np.ndarray:
        """Give the systemic ΔHbO and ΔHbR of these conditions."""
        total = np.zeros((2, len(times)))
        for name, (heights, *_) in changes.items():
            total += heights @ knot_series(
                self.conditions[name], heights.shape[1], times
            )
        return total

    def _pattern(self, item: Cortical) -> np.ndarray:
        """Give the ΔOD (channel, wavelength, chromophore) of a response's courses."""
        extra = 0 if item.extra is None else item.extra * self.signal.scene.extinction
        return self.atoms @ item.solution.amplitudes + extra

    def _cortical_od(self, found: dict[str, Cortical]) -> np.ndarray | float:
        return sum(
            self._pattern(item) @ self.conditions[k].course(item.shape)
            for k, item in found.items()
        )

    def _noise(self, y: np.ndarray, first: str = "") -> Covariance:
        """Give the covariance without the task, or without as much as can be spared."""
        names = sorted(self.conditions, key=lambda name: name != first)
        spans = np.vstack([self.conditions[name].span for name in names])
        return Covariance(self.signal, y, spans[: y.shape[2] // 7 + 1])

    def _allowed(self, hint: Hint | None) -> np.ndarray:
        centres = self.sources.centres
        if hint is None:
            return np.ones(len(centres), bool)
        return np.linalg.norm(centres[:, None] - hint.centres, axis=2).min(1) < _NEAR

    def _scan(
        self, name: str, y: np.ndarray, hint: Hint | None, wary: bool = True
    ) -> tuple[float, Shape, int]:
        """Give the largest t of any source and shape, with that shape and its sign.

        If ``wary``, a systemic change of the same shape counts against a source.
        """
        onsets = self.conditions[name]
        noise = self._noise(y, name)
        shapes = hint.shapes if hint else onsets.candidates()
        y, left = y * noise.flatten, noise.noise * noise.flatten
        body, best = noise.global_change(y)[0], (-np.inf, shapes[0], 1)
        for shape in shapes:
            atoms = self.atoms[:, :, 0] + shape.hbr_ratio * self.atoms[:, :, 1]
            # HbO and HbR together, with a course that lies between theirs.
            wave = [2, 1] @ onsets.course(shape._replace(hbr_ratio=1)) * noise.flatten
            wave = wave / (np.linalg.norm(wave) + 1e-300)
            atoms, pattern, rest = (
                noise.whiten(x, wary * body @ wave)
                for x in (atoms, y @ wave[:, None], left)
            )
            # Each source is judged by its own noise, at the frequencies of the design.
            votes = self.signal.smooth(wave**2) + 1e-300
            variance = (atoms.T @ rest) ** 2 @ votes / votes.sum()
            variance = np.maximum(variance, (atoms**2).sum(axis=0)) + 1e-300
            t = atoms.T @ pattern[:, 0] / np.sqrt(variance)
            t *= self._allowed(hint)
            # A fall of HbO is rare, and is often the mirror image of a later rise.
            best = max(best, (t.max(), shape, 1), key=lambda item: item[0])
            if not hint:
                best = max(best, (-t.min() / 1.3, shape, -1), key=lambda item: item[0])
        return best

    def _locate(
        self, name: str, y: np.ndarray, shape: Shape, sign: int, hint: Hint | None
    ) -> Cortical:
        """Fit a response's sources and its shape in turn."""
        onsets, allowed = self.conditions[name], self._allowed(hint)
        own = np.zeros((*y.shape[:2], 2))
        noise = self._noise(y, name)
        errors: Errors = {}
        for step in range(3):
            course = onsets.course(shape) * noise.flatten
            basis, mixing = np.linalg.qr(course.T)
            pattern = y * noise.flatten @ basis
            # Less caution than it takes to say that there is a response at all.
            more = 0.4 * noise.global_change(pattern)[0, 0], 0.4 * own @ mixing.T
            atoms = sign * (mixing @ self.atoms) * allowed
            white = noise.whiten(atoms.reshape(*y.shape[:2], -1), *more)
            solution = explain(
                noise.whiten(pattern, *more).ravel(),
                white.reshape(-1, atoms.shape[3]),
                self.sources.is_region & allowed,
            )
            solution = solution._replace(amplitudes=sign * solution.amplitudes)
            own = self.atoms @ solution.amplitudes
            # A response that is too weak to be found alone has the others' shape.
            if step == 2 or hint or not own.any():
                break
            # The sources' ΔHbO and ΔHbR as two series, with independent noise.
            axes, sizes = np.linalg.qr(noise.whiten(own, *more))
            data = axes.T @ noise.whiten(y * noise.flatten, *more)
            sd = (data - sizes @ course).std(axis=1, keepdims=True)
            weights = (sizes / sd)[:, :, None] * noise.flatten
            shape, gain, errors = fit_shape(onsets, shape, data / sd, weights)
            own *= gain
        if not own.any():
            return Cortical(shape, solution, {})
        course = onsets.course(shape)
        factors, lost = rescale(self.signal, y, own, course, noise)
        hbo, hbr = factors * lost
        shape = shape._replace(hbr_ratio=np.clip(shape.hbr_ratio * hbr / hbo, -1.5, 1))
        solution = solution.times(factors[0])
        sites = solution._replace(amplitudes=lost[0] * solution.amplitudes)
        paths = self.sources.paths @ solution.amplitudes
        shown = fit_channels(self.signal, y, paths, course, noise)
        extra = None if shown is None else shown - lost[0] * paths[..., None]
        return Cortical(shape, sites, errors, extra)

    def _systemic(
        self,
        y: np.ndarray,
        cortical: dict[str, Cortical],
        hints: Mapping[str, np.ndarray],
    ) -> TaskFit:
        """Fit what the whole head does after each condition's onsets."""
        noise, found = self._noise(y), {}
        body, total = noise.global_change(y), np.zeros((2, y.shape[2]))
        tried = {}
        for name in sorted(self.conditions, key=lambda name: name not in cortical):
            duration = cortical[name].shape.duration if name in cortical else 15
            onsets, usual = self.conditions[name], hints.get(name)
            tried[name] = change = fit_systemic(onsets, body - total, duration, usual)
            # A task that moves the cortex is likely to move the body too.
            needed = EVIDENT / 2 if name in cortical else EVIDENT
            if usual is not None or change.evidence > needed:
                found[name] = change
                total += self.signal.transform(
                    self.body({name: change}, self.signal.times)
                )
        pattern = noise.systemic
        if found:
            # Each channel's gain goes from that of the slow waves towards its own.
            own = pattern @ total * noise.flatten
            flat = total * noise.flatten
            size = float(np.linalg.norm(flat[0]))
            left = (y * noise.flatten - own) @ flat[0] / size
            each = GAIN_ERROR * size * pattern[..., :1] * np.eye(len(pattern))[:, None]
            scores = noise.whiten(each, size).T @ noise.whiten(left[..., None], size)
            pattern = pattern * np.maximum(1 + GAIN_ERROR * scores, 0)[:, :, None]
        return TaskFit(cortical, found, pattern, tried)
