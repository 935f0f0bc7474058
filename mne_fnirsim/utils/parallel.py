"""Jobs that share one large object, through joblib and whatever backend is active."""

from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

import joblib

Result = TypeVar("Result")


def run_jobs(
    function: Callable[[Any, Any], Result],
    shared: Any,
    items: Iterable[Any],
    *,
    n_jobs: int | None,
    prefer: str,
) -> Generator[Result, None, None]:
    """Yield ``function(shared, item)`` for each item, in the items' order."""
    with joblib.Parallel(n_jobs, prefer=prefer, return_as="generator") as parallel:
        yield from parallel(joblib.delayed(function)(shared, item) for item in items)
