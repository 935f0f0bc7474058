"""What decides each item of a dataset: its seed, its label and its design."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..io import TemplateLike
from ..io.limits import check_size
from ..signals import Trials
from ..signals.events import Events
from ..signals.run import COMPONENTS, Run
from ..simulation.options import check_options
from ..simulation.simulator import Simulator
from ..utils.checks import check_count, check_number, match_name
from ..utils.log import logger
from ..utils.seeds import NamedDraws, as_seed, child, stream
from ..utils.steps import Steps, finish

REST = "rest"
KEEP = ("od", "evoked", "cortex", "artifact_mask", "parameters")
VARIABLES = (*dict.fromkeys([*KEEP, *COMPONENTS]), "intensity", "aux")
_SIDE_BY_SIDE = 400_000  # samples of the items that are under way at once
_BEFORE, _AFTER = 5.0, 20.0  # s around a stimulus, where no prior tells them


class Recipe:
    """A prepared simulator, and the rules that make item ``i`` from it."""

    def __init__(
        self,
        template: TemplateLike,
        *,
        kind: str | None = None,
        keep: str | Sequence[str] = KEEP,
        tmin: float | None = None,
        tmax: float | None = None,
        rest: bool | None = None,
        n_subjects: int | None = None,
        subject: Any = None,
        rng: Any = None,
        **options: Any,
    ) -> None:
        check_options(options)
        duration = options.get("duration")
        if kind is None:
            kind = "trials" if duration is None else "recordings"
        self.kind = match_name(kind, ("trials", "recordings"), "kind")
        names = [keep] if isinstance(keep, str) else keep
        wanted = {match_name(name, VARIABLES, "variable") for name in names}
        self.keep = tuple(name for name in VARIABLES if name in wanted)
        self.seed = as_seed(rng)
        self.subject = None if subject is None else as_seed(subject)
        self.n_subjects = None
        if n_subjects is not None:
            self.n_subjects = check_count(n_subjects, "n_subjects")
            if subject is not None:
                raise ValueError("Pass n_subjects= or subject=, not both.")
        if rest is not None and not isinstance(rest, bool | np.bool_):
            raise TypeError(f"rest must be True, False or None, not {rest!r}.")
        if tmin is not None:
            tmin = check_number(tmin, "tmin", unit="s", high=0)
        if tmax is not None:
            tmax = check_number(tmax, "tmax", unit="s", positive=True)

        self.classes: list[str] = []
        self.columns: list[str] = []  # of the table of parameters, once known
        self.first = 0  # the first sample, counted from time zero
        if self.kind == "recordings":
            if (tmin, tmax, rest) != (None, None, None):
                raise ValueError(
                    "tmin, tmax and rest are for trials. Leave them out, or pass "
                    "kind='trials'."
                )
            self.simulator = Simulator(template, **options)
        else:
            if duration is not None:
                duration = check_number(duration, "duration", unit="s", positive=True)
                if tmax is not None:
                    raise ValueError("Pass tmax= or duration=, not both.")
            options["duration"] = None
            self.simulator = Simulator(template, **options)
            if any(source.regressor for source in self.simulator.responses):
                raise ValueError(
                    "A continuous regressor makes no trials. Pass kind='recordings'."
                )
            self._choose_classes(rest, bool(options.get("activations", "auto")))
            self._choose_window(tmin, tmax, duration)
        if self.simulator.population and n_subjects is None and subject is None:
            logger.warning(
                "Each item is another person, for whom photons are traced. Pass "
                "n_subjects= to let people take turns."
            )

    def _choose_classes(self, rest: bool | None, active: bool) -> None:
        self.conditions = sorted(self.simulator.timing.conditions) if active else []
        if rest is None:
            rest = len(self.conditions) < 2 and REST not in self.conditions
        if rest and REST in self.conditions:
            raise ValueError(f"A condition is named {REST!r} already. Leave out rest=.")
        self.classes = self.conditions + [REST] * bool(rest)
        if not self.classes:
            raise ValueError(
                "With rest=False there is no class, as nothing is activated. Pass "
                "events= and activations=, or events='model'."
            )

    def _choose_window(
        self, tmin: float | None, tmax: float | None, duration: float | None
    ) -> None:
        timing = self.simulator.timing
        design, sfreq = timing.design, timing.sfreq
        if not isinstance(design, Trials) and len(design.onset):
            before, longest, after = _BEFORE, design.duration.max(), _AFTER
        else:
            priors = (
                design if isinstance(design, Trials) else self.simulator.model.trials
            )
            rng = np.random.default_rng(0)
            draws = [
                priors.draw_each(name, rng, 200)
                for name in ("before", "duration", "after")
            ]
            before, after = (round(np.mean(values)) for values in draws[::2])
            longest = max(draws[1])
        tmin = -before if tmin is None else tmin
        if tmax is None:
            end = math.ceil(longest + after - 1e-6)
            tmax = end if duration is None else tmin + duration
        if tmax > tmin:
            check_size(len(self.simulator.template.ch_names), tmax - tmin, sfreq)
        self.first = round(tmin * sfreq)
        n_times = round((tmax - tmin) * sfreq)
        if n_times + self.first < 2:
            raise ValueError(
                f"Trials from {tmin:g} to {tmax:g} s hold less than two samples of the "
                "stimulus, which begins at 0 s. Make them longer, or raise tmin=."
            )
        self.simulator = self.simulator.replace(timing=timing._replace(n_times=n_times))
        if self.simulator.background:
            self.simulator.background.starts(n_times)

    @property
    def times(self) -> np.ndarray:
        """Seconds from a trial's stimulus, or from a recording's first sample."""
        sfreq, n_times, _ = self.simulator.timing
        return (self.first + np.arange(n_times)) / sfreq

    @property
    def n_samples(self) -> int:
        """The samples of one item, over all channels and wavelengths."""
        return self.simulator.scene.dark.size * self.simulator.timing.n_times

    @cached_property
    def sensors(self) -> dict[str, str]:
        """The unit of each auxiliary series that the items keep."""
        if "aux" not in self.keep:
            return {}
        real = self.simulator.background.recordings if self.simulator.background else ()
        found = [self.draw(0).aux, *(item.aux for item in real)]
        return {name: unit for aux in found for name, (_, unit) in aux.items()}

    def target(self, i: int) -> int:
        """Give a trial's class. Each comes once before any comes again."""
        block, place = divmod(i, len(self.classes))
        draws = NamedDraws.of(self.seed).child(f"classes/{block}")
        order = sorted(range(len(self.classes)), key=lambda k: draws.normal(str(k)))
        return order[place]

    def subject_of(self, i: int) -> int:
        """Give an item's subject. They take turns, with every class in a turn."""
        if self.n_subjects is None:
            return i if self.subject is None else 0
        return i // max(len(self.classes), 1) % self.n_subjects

    def seeds(self, i: int) -> tuple[Any, Any]:
        """Give the ``rng`` and the ``subject`` of an item."""
        subject = self.subject or child(self.seed, 1, self.subject_of(i))
        return child(self.seed, 0, i), subject

    def draw(self, i: int) -> Run:
        """Simulate an item."""
        return finish([self._steps(i)])[0]

    def draw_all(self, items: range) -> Iterator[Run]:
        """Simulate the same items as :meth:`draw` does, the short ones side by side."""
        size = min(max(_SIDE_BY_SIDE // self.n_samples, 1), 16)
        for first in range(0, len(items), size):
            yield from finish([self._steps(i) for i in items[first : first + size]])

    def _steps(self, i: int) -> Steps[Run]:
        (seed, subject), events = self.seeds(i), None
        if self.kind == "trials":
            events = self._stimulus(self.target(i), stream(seed, "trials"))
        return self.simulator._steps(seed, subject, events)

    def _stimulus(self, target: int, rng: np.random.Generator) -> Events:
        if target == len(self.conditions):
            return Events(np.zeros(0), np.zeros(0), np.zeros(0, str))
        name, (sfreq, _, design) = self.conditions[target], self.simulator.timing
        onset = np.array([-self.first / sfreq])
        if isinstance(design, Trials):
            return Events(onset, design.draw_each("duration", rng, 1), np.array([name]))
        own = np.flatnonzero(design.condition == name)
        event = design.take([own[rng.integers(len(own))]])
        return replace(event, onset=onset, duration=event.blocks()[1], cut=None)
