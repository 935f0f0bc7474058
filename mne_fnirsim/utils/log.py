"""Logging through MNE's logger, so that ``mne.set_log_level`` governs ours too."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import mne

logger = logging.getLogger("mne")

Verbose = bool | str | int | None


@contextmanager
def log_level(verbose: Verbose) -> Iterator[None]:
    """Apply a ``verbose`` argument for the length of a block."""
    if verbose is None:
        yield
    else:
        with mne.use_log_level(verbose):
            yield


def show_progress() -> bool:
    """Tell whether the log level asks for progress bars."""
    return logger.isEnabledFor(logging.INFO)
