"""Large results, handed from a local worker to the caller through files.

Arrays take far longer through a pipe. Writing over a file takes a third of the time of
making and removing one, so a file that has been read is used again.
"""

import pickle
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_FREE = ".free"


@dataclass
class _Left:
    """A result that waits in a file."""

    path: Path


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """Make a folder that the caller and its workers share."""
    return tempfile.TemporaryDirectory(
        prefix="mne-fnirsim-", ignore_cleanup_errors=True
    )


def leave(function: Callable[..., Any], folder: str, *arguments: Any) -> Any:
    """Call a function in a worker, and leave its result for :func:`take`."""
    result, path = function(*arguments), Path(folder) / uuid.uuid4().hex
    try:
        with path.open("r+b" if _claim(path) else "wb") as file:
            pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
    except OSError:  # With no room there, the pipe will do.
        path.unlink(missing_ok=True)
        return result
    return _Left(path)


def _claim(path: Path) -> bool:
    """Move a free file to ``path``. Of several workers that try, only one succeeds."""
    for free in path.parent.glob(f"*{_FREE}"):
        with suppress(OSError):
            free.rename(path)
            return True
    return False


def take(left: Any) -> Any:
    """Give the result of a job, whether or not :func:`leave` put it in a file."""
    if not isinstance(left, _Left):
        return left
    with left.path.open("rb") as file:
        result = pickle.load(file)  # It stops before the rest of a longer, older one.
    left.path.rename(left.path.with_suffix(_FREE))
    return result
