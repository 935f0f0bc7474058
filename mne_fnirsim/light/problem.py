"""All that decides a forward model's numbers, and their names in the cache."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..anatomy import Head
from ..io.channels import LONGEST, SHORT, SLACK, is_short
from .cache import OPTODES, make_key
from .engines import Beam, Engine
from .engines.beams import aim_beam
from .optics import Medium

DARK_BEYOND = 65.0  # mm

# Raise this with any change to the numbers that a seed gives.
_METHOD_VERSION = 2
# Raise this with any change to what `pack` puts in the cache.
_RUN_LAYOUT = 2
# An optode's photons depend on its partners only through these few separations and
# directions, so that they mostly serve again when a partner moves.
_REACHES = np.array([SHORT + SLACK, 25.5, 35.5, LONGEST + SLACK, DARK_BEYOND])
_STEPS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
_AIMS = _STEPS / np.linalg.norm(_STEPS, axis=1, keepdims=True)
_GROWTH = 1.4
_SHORT_SHARE = 2  # an optode with short channels alone starts with this part


@dataclass(frozen=True)
class Run:
    """One of an optode's successive blocks of photons, for a group of wavelengths."""

    wavelengths: tuple[int, ...]
    optode: int
    block: int


@dataclass(frozen=True, eq=False)
class Problem:
    """A head, a montage and an accuracy. ``pairs`` index ``positions``.

    With ``n_photons``, the two errors are not used.
    """

    head: Head
    positions: np.ndarray
    pairs: np.ndarray
    media: list[Medium]
    engine: Engine
    n_photons: int | None
    max_error: float
    max_gray_error: float | None
    seed: int

    @cached_property
    def spans(self) -> np.ndarray:
        """Each channel's separation."""
        return np.linalg.norm(np.subtract(*self.positions[self.pairs.T]), axis=1)

    @cached_property
    def lit(self) -> np.ndarray:
        """The channels that can carry light."""
        return np.flatnonzero(self.spans <= DARK_BEYOND)

    @cached_property
    def beams(self) -> dict[int, Beam]:
        """The beam of each optode that has such a channel."""
        beams, pairs = {}, self.pairs[self.lit]
        for optode in np.unique(pairs).tolist():
            here, own = self.positions[optode], (pairs == optode).any(1)
            spans = self.spans[self.lit[own]]
            partners = self.positions[pairs[own].sum(1) - optode][~is_short(spans)]
            aims = _AIMS[np.unique(((partners - here) @ _AIMS.T).argmax(1))]
            reach = _REACHES[np.searchsorted(_REACHES, spans.max())]
            beams[optode] = aim_beam(self.head, here, reach, aims)
        return beams

    def photons(self, optode: int, blocks: int) -> int:
        """Count the photons in an optode's first blocks."""
        if not blocks:
            return 0
        if self.n_photons is not None:
            return self.n_photons
        first = self.engine.first
        if is_short(self.beams[optode].reach):
            first //= _SHORT_SHARE
        return int(min(max(first, 100) * _GROWTH ** (blocks - 1), self.engine.budget))

    def size_of(self, run: Run) -> int:
        """Count a run's photons."""
        before, after = (self.photons(run.optode, run.block + k) for k in (0, 1))
        return after - before

    def seed_of(self, run: Run) -> int:
        """Give a run a seed that its optode keeps in any montage."""
        place = self.positions[run.optode]
        key = make_key(str(self.seed), place, run.wavelengths[0], run.block)
        return int(key[:15], 16)

    def key_of(self, run: Run) -> str:
        """Name a run's result."""
        return OPTODES + self._key(
            [self.media[index] for index in run.wavelengths],
            self.positions[run.optode],
            self.beams[run.optode].reach,
            self.beams[run.optode].aims,
            f"{self.size_of(run)} {self.seed_of(run)} {_RUN_LAYOUT}",
        )

    @property
    def key(self) -> str:
        """The name of the whole result."""
        engine = self.engine
        return self._key(
            self.media,
            self.positions,
            self.pairs.astype(np.int64),
            str(self.seed),
            str(
                self.n_photons
                or (engine.first, engine.budget, self.max_error, self.max_gray_error)
            ),
        )

    def _key(self, media: list[Medium], *parts: object) -> str:
        optics = [[*m.mua, *m.mus, *m.g, m.index] for m in media]
        engine = str(self.engine.identity)
        return make_key(_METHOD_VERSION, self.head.digest, engine, optics, *parts)
