"""Seeds, and the named random streams that derive from them."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from .checks import check_count

RandomState = int | np.random.Generator | np.random.SeedSequence | None

_NORMAL = NormalDist()
_BELOW_ONE = 2.0**-64 * (1 - 2.0**-53)  # takes 64 bits to less than 1


def as_seed(rng: Any) -> np.random.SeedSequence:
    """Turn any ``rng`` argument into a seed that can be stated and used again."""
    if isinstance(rng, np.random.SeedSequence):
        return rng
    if rng is None or isinstance(rng, np.random.Generator | np.random.RandomState):
        source = np.random.default_rng() if rng is None else rng
        return np.random.SeedSequence(int.from_bytes(source.bytes(6), "little"))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer):
        raise TypeError(
            "rng must be a whole number, a numpy Generator or SeedSequence, or None, "
            f"not {rng!r}."
        )
    check_count(float(rng), "rng", low=0)
    return np.random.SeedSequence(int(rng))


class _NamedSeed(ISpawnableSeedSequence):
    """A seed hashed from a parent and a name, far faster than a SeedSequence."""

    def __init__(self, key: bytes) -> None:
        self.key, self.n_children = key, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        size = 8 if dtype is np.uint64 else np.dtype(dtype).itemsize
        digest = hashlib.shake_128(self.key).digest(n_words * size)
        return np.frombuffer(digest, f"<u{size}").astype(dtype)

    def spawn(self, n_children: int) -> list[Any]:
        first, self.n_children = self.n_children, self.n_children + n_children
        return [
            _NamedSeed(b"%b#%d" % (self.key, i)) for i in range(first, self.n_children)
        ]


def _hash(key: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(key, digest_size=8).digest(), "little")


def name_codes(names: Iterable[str]) -> np.ndarray:
    """Hash names once, for :meth:`NamedDraws.normals`."""
    return np.array([_hash(name.encode()) for name in names], np.uint64)


class NamedDraws:
    """Random numbers that depend on a seed and a name, and on no other draw."""

    def __init__(self, key: bytes) -> None:
        self.key = key

    @classmethod
    def of(cls, seed: np.random.SeedSequence) -> Self:
        """Give the draws of a seed."""
        return cls(np.asarray(seed.pool, "<u4").tobytes())

    def child(self, name: str) -> "NamedDraws":
        """Give the draws whose names begin with ``name``."""
        return NamedDraws(b"%b%b/" % (self.key, name.encode()))

    def stream(self, name: str) -> np.random.Generator:
        """Give a generator."""
        seed: Any = _NamedSeed(self.key + name.encode())
        return np.random.Generator(np.random.SFC64(seed))

    def normal(self, name: str) -> float:
        """Give one standard normal number."""
        return _NORMAL.inv_cdf(((_hash(self.key + name.encode()) >> 12) + 0.5) / 2**52)

    def normals(self, name: str | Sequence[str], codes: np.ndarray) -> np.ndarray:
        """Give a standard normal number for each of :func:`name_codes`.

        Several names give one more axis, at the end.
        """
        from scipy.special import ndtri

        salts: Any = (
            np.uint64(_hash(self.key + name.encode()) | 1)
            if isinstance(name, str)
            else np.array([_hash(self.key + k.encode()) | 1 for k in name], np.uint64)
        )
        # Products of hashes, modulo 2⁶⁴, are uniform and as good as independent.
        return ndtri(np.multiply.outer(codes, salts) * _BELOW_ONE)


def stream(seed: np.random.SeedSequence, name: str) -> np.random.Generator:
    """Give the stream of a seed that has this name, whichever others are used."""
    return NamedDraws.of(seed).stream(name)


def child(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """Derive a seed from numbers alone, whichever others were derived before."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def seed_text(seed: np.random.SeedSequence) -> str:
    """Write a seed as its number, or as the arguments of its SeedSequence."""
    entropy = np.array(seed.entropy, object).tolist()
    if isinstance(entropy, int) and not seed.spawn_key:
        return str(entropy)
    return json.dumps({"entropy": entropy, "spawn_key": seed.spawn_key}, default=int)


def read_seed(text: str) -> np.random.SeedSequence:
    """Read what :func:`seed_text` wrote."""
    value = json.loads(text)
    arguments = value if isinstance(value, dict) else {"entropy": value}
    return np.random.SeedSequence(**arguments)
