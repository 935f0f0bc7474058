"""Jobs that take their steps in turn.

A short trial is thousands of small operations, which spend much of their time waiting
for their code to reach the processor's cache. The same step of several trials in a row
finds it there, and a dataset takes about a sixth less time.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

Result = TypeVar("Result")
#: A job that pauses between its steps, and returns its result.
Steps = Generator[None, None, Result]


def finish(jobs: Sequence[Steps[Result]]) -> list[Result]:
    """Let each job take a step in turn until all have ended, and give their results."""
    results: dict[int, Result] = {}
    while waiting := [i for i in range(len(jobs)) if i not in results]:
        for i in waiting:
            try:
                next(jobs[i])
            except StopIteration as end:
                results[i] = end.value
    return [results[i] for i in range(len(jobs))]
