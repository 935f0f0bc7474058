"""The light of one optode, added up over its runs."""

import numpy as np
from scipy import sparse

from .engines import Beam, Tally

_BY_BATCH = ("track", "escaped", "escaped_path")


def pack(tallies: list[Tally], n_photons: int) -> dict[str, np.ndarray]:
    """Lay out a run's tallies as sums over photons, by wavelength, for the cache."""
    elements = np.flatnonzero(np.any([tally.fluence > 0 for tally in tallies], axis=0))
    parts = {name: [getattr(tally, name) for tally in tallies] for name in _BY_BATCH}
    parts["fluence"] = [tally.fluence[elements] for tally in tallies]
    sums: dict[str, np.ndarray] = {
        name: np.array(values, np.float32) * n_photons for name, values in parts.items()
    }
    # Most of a batch is zero. A bit for each value tells which are kept.
    for name in _BY_BATCH:
        kept = sums[name] != 0
        sums[name] = sums[name].take(np.flatnonzero(kept))
        sums[f"{name}_kept"] = np.packbits(kept, axis=-1)
    return sums | {"elements": elements.astype(np.int32)}


def _unpack(run: dict[str, np.ndarray], beam: Beam) -> dict[str, np.ndarray]:
    """Put the zeros back."""
    sums = {name: run[name] for name in ("elements", "fluence")}
    for name in _BY_BATCH:
        count = len(beam.zones if name == "track" else beam.triangles)
        kept = np.unpackbits(run[f"{name}_kept"], axis=-1, count=count).view(bool)
        sums[name] = np.zeros(kept.shape, np.float32)
        sums[name].ravel()[np.flatnonzero(kept)] = run[name]
    return sums


class OptodeLight:
    """An optode's sums over photons. Each of the arrays has wavelength first."""

    def __init__(self, beam: Beam, n_elements: int) -> None:
        self.beam = beam
        self.blocks = self.photons = 0
        self._n_elements = n_elements
        self._sums: dict[str, np.ndarray] = {}

    def add(self, run: dict[str, np.ndarray], n_photons: int) -> None:
        """Add the next block, as `pack` gave it."""
        old, run = self._sums, _unpack(run, self.beam)
        if self.blocks:
            for name in _BY_BATCH:
                run[name] += old[name]
            held = np.zeros(self._n_elements, bool)
            held[old["elements"]] = held[run["elements"]] = True
            elements = np.flatnonzero(held).astype(np.int32)
            fluence = np.zeros((len(run["fluence"]), len(elements)), np.float32)
            for part in (old, run):
                fluence[:, np.searchsorted(elements, part["elements"])] += part[
                    "fluence"
                ]
            run |= {"elements": elements, "fluence": fluence}
        self._sums = run
        self.blocks += 1
        self.photons += n_photons

    def __getitem__(self, name: str) -> np.ndarray:
        return self._sums[name]

    def row(self, wavelength: int) -> sparse.csr_array:
        """Give the fluence for unit power, as one row."""
        elements = self["elements"]
        values = self["fluence"][wavelength] / np.float32(self.photons)
        starts = np.array([0, len(elements)], np.int32)
        return sparse.csr_array((values, elements, starts), (1, self._n_elements))
