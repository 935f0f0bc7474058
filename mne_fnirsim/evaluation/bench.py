"""One simulated run, given to each pipeline and compared with its truth."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..io.channels import LONGEST, SHORT, is_long
from ..signals import FittedResponse, Model
from ..simulation import Simulation, Simulator
from ..simulation.activations import good_pairs
from ..simulation.hyperscanning import GroupSimulator
from ..simulation.seat import Seat
from ..utils.log import log_level
from ..utils.seeds import child
from .connectivity import cortex_alone, is_matrix, pearson, read_matrix, score_matrix
from .images import as_image, score_image
from .pipeline_outputs import read_statistic, score_raw

Pipeline = Callable[[Any], Any]

_ACTIVE = 0.3  # of the response in the channel that shows most of it


@dataclass(eq=False)
class Bench:
    """The pipelines, and all that decides a run."""

    pipelines: dict[str, Pipeline]
    simulator: Simulator | GroupSimulator
    seed: np.random.SeedSequence
    subject: Any
    condition: str | None
    ppf: float | None
    reference: Pipeline | None

    @property
    def first(self) -> Simulator:
        """The one person, or the first of a group."""
        group = isinstance(self.simulator, GroupSimulator)
        return self.simulator.people[0] if group else self.simulator  # type: ignore[union-attr, return-value]

    def channels(self, seat: Seat) -> pd.DataFrame:
        """Tell which pairs are scored, which active, and how far from the best."""
        scene = seat.scene
        scored = is_long(scene.distances)
        scored &= ~scene.dark.any(axis=1) & good_pairs(seat.template)
        if not scored.any():
            raise ValueError(
                f"The template has no good channel of {SHORT:g} to {LONGEST:g} mm to "
                "score."
            )
        response, own = self.first.model.response, {}
        if isinstance(response, FittedResponse):
            own = response.channel_paths(scene, seat.responses)
        patterns = [*own.items()] + [
            (source.condition, scene.region_pathlength[..., source.region])
            for source in seat.responses
            if response and source.condition not in own
        ]
        active, away = np.zeros(len(scored), bool), np.full(len(scored), np.nan)
        assert scene.positions is not None
        for condition, paths in patterns:
            # The modified Beer-Lambert law divides by the distance.
            share = np.abs(paths.mean(axis=1)) * scored / np.maximum(scene.distances, 1)
            if self.condition in (None, condition) and share.any():
                active |= share > _ACTIVE * share.max()
                steps = scene.positions - scene.positions[share.argmax()]
                away = np.fmin(away, np.linalg.norm(steps, axis=1))
        index = pd.Index(scene.channels, name="channel")
        return pd.DataFrame(
            {"scored": scored, "active": active, "distance": away}, index
        )

    def score_images(
        self, i: int, results: list[tuple[str, Any]]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Turn run ``i``'s images into tables, on the head that workers do not have."""
        seed, simulator, simulation = child(self.seed, i), self.first, None
        for name, result in results:
            if not isinstance(result, pd.DataFrame):
                simulation = simulation or simulator.simulate(
                    seed, subject=self.subject
                )
                regions = {
                    source.region
                    for source in simulator.seat_of(self.subject or seed).responses
                    if self.condition in (None, source.condition)
                }
                result = score_image(result, simulation, sorted(regions))
                result = result.assign(run=i, null=False)
            yield name, result


class _Run:
    """One run and its twins, each of which is simulated when it is first needed."""

    def __init__(self, bench: Bench, seed: np.random.SeedSequence) -> None:
        self.bench, self.seed = bench, seed
        self.between = isinstance(bench.simulator, GroupSimulator)
        self.people = self._simulate(lambda model: model)
        self.raws = [person.to_raw() for person in self.people]
        seat = bench.first.seat_of(bench.subject or seed) if not self.between else None
        self.channels = bench.channels(seat or bench.first.seat)

    def _simulate(self, change: Callable[[Model], Model]) -> Sequence[Simulation]:
        simulator, subject = self.bench.simulator, self.bench.subject
        if isinstance(simulator, GroupSimulator):
            return simulator.simulate(self.seed, subject, change)
        changed = simulator.replace(model=change(simulator.model))
        return [changed.simulate(self.seed, subject=subject)]

    def give(self, function: Pipeline, raws: Sequence[mne.io.BaseRaw]) -> Any:
        copies = [raw.copy() for raw in raws]
        return function(copies if self.between else copies[0])

    @cached_property
    def null(self) -> mne.io.BaseRaw:
        return self._simulate(lambda model: model.replace(response=None))[0].to_raw()

    @cached_property
    def connectivity(self) -> pd.DataFrame:
        # A background counts as physiology, and nobody knows its cortex.
        parts = ["evoked"] if self.bench.first.background else None
        raws = [person.to_raw(parts) for person in self._simulate(cortex_alone)]
        if self.bench.reference is None:
            return pearson(raws)
        return read_matrix(self.give(self.bench.reference, raws), self.channels)

    def tables(self, pipeline: Pipeline) -> list[Any]:
        """Give the run's results or image and, for a statistic, the null run's too."""
        output, raw = self.give(pipeline, self.raws), self.raws[0]
        simulation, pairs = self.people[0], tuple(self.channels.index)
        if (
            not self.between
            and (image := as_image(output, len(raw.ch_names))) is not None
        ):
            return [image]
        if self.between or is_matrix(output, pairs):
            found = read_matrix(output, self.channels)
            return [score_matrix(found, self.connectivity, self.between)]
        if isinstance(output, mne.io.BaseRaw):
            clean, ppf = simulation.to_raw(["evoked"]), self.bench.ppf or simulation.ppf
            return [score_raw(output, raw, clean, ppf, self.bench.reference)]
        outputs = output, self.give(pipeline, [self.null])
        return [read_statistic(values, raw.ch_names, pairs) for values in outputs]


def run_once(bench: Bench, i: int) -> tuple[pd.DataFrame, list[tuple[str, Any]]]:
    """Give run ``i``'s channels, and each pipeline's tables."""
    results = []
    with log_level("warning"):
        run = _Run(bench, child(bench.seed, i))
        for name, pipeline in bench.pipelines.items():
            try:
                tables = run.tables(pipeline)
            except Exception as error:
                error.add_note(f"This was pipeline {name!r}, in run {i}.")
                raise
            for null, table in enumerate(tables):
                if isinstance(table, pd.DataFrame):
                    table.insert(0, "null", bool(null))
                    table.insert(0, "run", i)
                results.append((name, table))
    return run.channels, results
