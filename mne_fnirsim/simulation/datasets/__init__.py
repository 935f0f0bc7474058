"""Many simulations at once: labelled datasets, and groups of subjects."""

from .entry import iter_batches, simulate_dataset
from .epochs import to_epochs
from .store import read_dataset
from .study import simulate_study

__all__ = [
    "iter_batches",
    "read_dataset",
    "simulate_dataset",
    "simulate_study",
    "to_epochs",
]
