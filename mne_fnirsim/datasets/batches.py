"""Simulating some items into plain arrays, which is what workers do."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..signals.run import COMPONENTS, Run
from .recipe import REST, Recipe

#: Each variable's dimensions after ``item``, and its values.
Batch = dict[str, tuple[tuple[str, ...], np.ndarray]]

_SERIES = ("channel", "wavelength", "time")
_lock = threading.Lock()
_limits: list[Any] = []


def filler(dtype: np.dtype) -> Any:
    """Give the value that stands for nothing."""
    return {"f": np.nan, "O": "", "b": False}.get(dtype.kind, -1)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on their number."""
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


@cache
def _keep_freed_memory() -> None:
    """Have the C library keep the memory that one batch frees, for the next.

    glibc gives free memory back to the system beyond twice the largest block that was
    ever freed, for blocks of up to 32 MiB. A new process would otherwise fetch every
    page again for each batch. This block is never touched, and so costs nothing.
    """
    np.empty(31 * 2**20, np.uint8)


def empty_series(recipe: Recipe, n: int) -> Batch:
    """Make room for the variables of ``n`` items whose shapes are known beforehand."""
    n_times, scene = recipe.simulator.timing.n_times, recipe.simulator.scene
    shape = (n, *scene.dark.shape, n_times)
    batch: Batch = {"baseline": (_SERIES[:2], np.empty(shape[:3]))}
    for name in recipe.keep:
        if name == "cortex":
            size: tuple[int, ...] = (n, len(scene.regions), 2, n_times)
            if scene.regions:
                batch[name] = ("region", "chromo", "time"), np.empty(size, np.float32)
        elif name == "aux":
            if recipe.sensors:
                size = (n, len(recipe.sensors), n_times)
                batch[name] = ("sensor", "time"), np.empty(size, np.float32)
        elif name != "parameters":
            dtype = bool if name == "artifact_mask" else np.float32
            batch[name] = _SERIES, np.empty(shape, dtype)
    return batch


class Target(Batch):
    """A whole dataset's arrays. Another process cannot fill them, and receives None."""

    def __reduce__(self) -> Any:
        return type(None), ()


def make_batch(recipe: Recipe, items: range, into: Target | None = None) -> Batch:
    """Simulate these items, and give the variables that the recipe keeps.

    Those of :func:`empty_series` go straight ``into`` a whole dataset's, if given.
    """
    _keep_freed_memory()
    batch = empty_series(recipe, len(items)) if into is None else {}
    rows = slice(items.start, items.stop)
    series = batch if into is None else {k: (d, v[rows]) for k, (d, v) in into.items()}
    sfreq, events, drawn = recipe.simulator.timing.sfreq, [], []
    with one_thread():
        for row, run in enumerate(recipe.draw_all(items)):
            for name, (_, values) in series.items():
                values[row] = _variable(run, name, recipe)
            events.append(run.events)
            drawn.append(run.parameters)

    onsets, durations, conditions = zip(*events, strict=True)
    batch["onset"] = ("event",), _padded(onsets, float) + recipe.first / sfreq
    batch["duration"] = ("event",), _padded(durations, float)
    batch["trial_type"] = ("event",), _padded(conditions, object)
    if getattr(recipe.simulator.timing.design, "modulation", None) is not None:
        batch["modulation"] = (
            ("event",),
            _padded([e.blocks()[2] for e in events], float),
        )
    labels = ["+".join(sorted(set(names))) or REST for names in conditions]
    batch["label"] = (), np.array(labels, object)
    batch["subject"] = (), np.array([recipe.subject_of(i) for i in items])
    if recipe.kind == "trials":
        batch["target"] = (), np.array([recipe.classes.index(x) for x in labels])
    if "parameters" in recipe.keep:
        batch |= _parameters(recipe, drawn, conditions)
    return batch


def _variable(run: Run, name: str, recipe: Recipe) -> Any:
    sfreq, n_times, _ = recipe.simulator.timing
    if name == "aux":
        none = np.full(n_times, np.nan)
        return [run.aux[k].values if k in run.aux else none for k in recipe.sensors]
    if name in COMPONENTS:
        return run.components[name]
    if name == "artifact_mask":
        return run.artifact_mask(sfreq) if run.artifacts else np.zeros((), bool)
    value = getattr(run, name)
    return value() if callable(value) else value


def _padded(rows: Any, dtype: Any) -> np.ndarray:
    shape = len(rows), max(1, *map(len, rows))
    values = np.full(shape, filler(np.dtype(dtype)), dtype)
    for target, row in zip(values, rows, strict=True):
        target[: len(row)] = row
    return values


def scalar_names(recipe: Recipe) -> list[str]:
    """Name the columns of ``parameters``: the single numbers that item 0 draws."""
    if not recipe.columns:
        with one_thread():
            drawn = recipe.draw(0).parameters
        recipe.columns = [k for k, value in drawn.items() if _is_number(value)]
    return recipe.columns


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or not (isinstance(value, str) or np.ndim(value))


def _parameters(recipe: Recipe, drawn: list[dict[str, Any]], conditions: Any) -> Batch:
    """Put the single numbers in one table, and give each other value a variable."""
    simulator, columns = recipe.simulator, scalar_names(recipe)
    table = np.array([[row.get(k, np.nan) for k in columns] for row in drawn], float)
    # A response is drawn for every condition, also for one that an item does not have.
    for source in simulator.responses:
        label = f"{source.condition}.{simulator.scene.regions[source.region]}."
        own = [key.partition(".")[2].startswith(label) for key in columns]
        absent = np.array([source.condition not in names for names in conditions])
        table[np.ix_(absent, np.array(own, bool))] = np.nan
    batch: Batch = {"parameters": (("parameter",), table)} if columns else {}

    shape = simulator.scene.dark.shape
    for key in sorted(set().union(*drawn).difference(columns)):
        example = next(row[key] for row in drawn if key in row)
        name = key.replace("/", "_")  # Zarr and netCDF read a slash as a folder.
        if name in batch:
            raise ValueError(
                f"Two parameters would be stored as {name}. Rename the condition that "
                "has a slash, or leave 'parameters' out of keep=."
            )
        by_channel = key.rpartition(".")[2].startswith("channel_")
        if isinstance(example, str):
            batch[name] = (), np.array([row.get(key, "") for row in drawn], object)
        elif by_channel and np.shape(example) in (shape, shape[:1]):
            nothing = np.full(np.shape(example), np.nan)
            values = np.array([row.get(key, nothing) for row in drawn], float)
            batch[name] = _SERIES[: nothing.ndim], values
        else:
            rows = [np.ravel(row.get(key, ())) for row in drawn]
            batch[name] = (f"{name}.index",), _padded(rows, float)
    return batch


def place(whole: Batch, n: int, items: range, batch: Batch) -> None:
    """Copy a batch into the arrays of all ``n`` items, which widen as needed."""
    for name, (dims, values) in batch.items():
        old = whole[name][1] if name in whole else None
        if old is None or (dims and old.shape[-1] < values.shape[-1]):
            new = np.empty((n, *values.shape[1:]), values.dtype)
            if "time" not in dims:
                new[:] = filler(values.dtype)
            if old is not None:
                new[..., : old.shape[-1]] = old
            whole[name] = dims, new
        whole[name][1][region(items, values)] = values


def region(items: range, values: np.ndarray) -> tuple[slice, ...]:
    """Give the part of a whole variable that a batch's values fill."""
    return slice(items.start, items.stop), *map(slice, values.shape[1:])
