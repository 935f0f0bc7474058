"""Jobs that share one large object, through joblib and whatever backend is active.

joblib would send the object with every task. Here a task carries only a name for it,
and each worker process receives it once. Dask's ``scatter`` is no use for that, since
scattered data dies with its worker. A worker plugin stays with the scheduler, which
gives it to every worker that joins.
"""

import pickle
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from .checks import check_count
from .handover import leave, take, temporary_folder

Result = TypeVar("Result")
_LOCAL = ("LokyBackend", "MultiprocessingBackend")  # processes that see our files

# In the caller: the name under which an object went out, by its id and destination.
_sent: dict[tuple[int, str], str] = {}
# In a worker: the pickles that have arrived, and the objects made from them.
_arrived: dict[str, bytes] = {}
_loaded: dict[str, Any] = {}
_lock = threading.RLock()


def check_jobs(n_jobs: int) -> int:
    """Return a number of jobs that joblib takes."""
    if not (count := check_count(n_jobs, "n_jobs", low=-1024)):
        raise ValueError("n_jobs cannot be 0. Use 1 for one core, or -1 for all.")
    return count


def default_jobs() -> int:
    """Give the ``n_jobs`` of ``joblib.parallel_config``, or else every core."""
    return get_active_backend()[1] or -1


def count_workers(n_jobs: int | None, prefer: str = "processes") -> int:
    """Give the number of jobs that would run at once."""
    return _resolve(n_jobs, prefer)[1]


def _resolve(n_jobs: int | None, prefer: str) -> tuple[Any, int]:
    if n_jobs is None:
        # Asked with a preference for threads, joblib forgets parallel_config's n_jobs.
        backend, n_jobs = get_active_backend()
        n_jobs = getattr(backend, "default_n_jobs", 1) if n_jobs is None else n_jobs
    count = check_jobs(n_jobs)
    backend = get_active_backend(prefer=prefer)[0]
    return backend, 1 if count == 1 else backend.effective_n_jobs(count)


def run_jobs(
    function: Callable[[Any, Any], Result],
    shared: Any,
    items: Iterable[Any],
    *,
    n_jobs: int | None,
    prefer: str,
) -> Generator[Result, None, None]:
    """Yield ``function(shared, item)`` for each item, in the items' order.

    ``n_jobs=None`` follows ``joblib.parallel_config``, and 1 stays in this process.
    Workers keep ``shared`` from call to call while it lives here, so it must not
    change. That needs weak references: a tuple or a dict travels once for each call.
    """
    backend, workers = _resolve(n_jobs, prefer)
    if workers == 1:
        yield from (function(shared, item) for item in items)
        return
    if not (items := list(items)):
        return
    parcel = _Parcel(shared)
    if not getattr(backend, "supports_sharedmem", False):
        parcel.send(backend)
    tasks = (joblib.delayed(_Job(function, parcel, item))() for item in items)
    if not getattr(backend, "supports_return_generator", False):
        yield from joblib.Parallel(workers, prefer=prefer)(tasks)
        return
    with joblib.Parallel(
        workers, prefer=prefer, return_as="generator", batch_size=1
    ) as parallel:
        results = parallel(tasks)
        try:
            for result in results:  # noqa: UP028
                yield result
        finally:
            with warnings.catch_warnings():
                # joblib remarks on the tasks that a caller who stops has left unused.
                warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
                results.close()


def run_bounded(
    function: Callable[[Any, Any], Result],
    shared: Any,
    items: Iterable[Any],
    *,
    n_jobs: int | None,
    ahead: int,
    idle: bool = False,
) -> Generator[Result, None, None]:
    """As :func:`run_jobs` in processes, at most ``ahead`` results a worker in advance.

    joblib alone would run on, and pile up results for a slow consumer. With ``idle``
    no job runs while the consumer does, which may then use the backend itself.
    """
    waiting = iter(items)
    with ExitStack() as stack:
        folder = None
        while True:
            backend, workers = _resolve(n_jobs, "processes")
            some = list(islice(waiting, 1 if workers == 1 else ahead * workers))
            if not some:
                return
            job: Any = function
            if workers > 1 and type(backend).__name__ in _LOCAL:
                folder = folder or stack.enter_context(temporary_folder())
                job = partial(leave, function, folder)
            with closing(
                run_jobs(job, shared, some, n_jobs=n_jobs, prefer="processes")
            ) as jobs:
                results = map(take, jobs)
                yield from list(results) if idle else results


class _Parcel:
    """The shared object, which once sent is pickled as its name alone."""

    def __init__(self, value: Any) -> None:
        self.value, self.name, self.here = value, "", True

    def send(self, backend: Any) -> None:
        kind = type(backend).__name__
        client = backend.client if kind == "DaskDistributedBackend" else None
        if client is None and kind not in _LOCAL:
            return
        owner = self.value if type(self.value).__weakrefoffset__ else self
        key = id(owner), "" if client is None else client.id
        if key not in _sent:
            wrapped = joblib.wrap_non_picklable_objects([self.value], False)
            data = pickle.dumps(wrapped, pickle.HIGHEST_PROTOCOL)
            name, remove = _to_file(data) if client is None else _to_dask(data, client)
            _sent[key] = name
            weakref.finalize(owner, _sent.pop, key, None)
            weakref.finalize(owner, remove)
        self.name = _sent[key]

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "here": False} if self.name else vars(self)

    def open(self) -> Any:
        if self.here:
            return self.value
        with _lock:
            if self.name not in _loaded:
                if (data := _arrived.get(self.name)) is None:
                    # No one tells a local worker when to let go, so it keeps one only.
                    data = Path(self.name).read_bytes()
                    _loaded.clear()
                _loaded[self.name] = pickle.loads(data)[0]
            return _loaded[self.name]


@dataclass
class _Job:
    """A call without arguments, which joblib would otherwise scatter to Dask."""

    function: Callable[[Any, Any], Any]
    parcel: _Parcel
    item: Any

    def __call__(self) -> Any:
        return self.function(self.parcel.open(), self.item)

    __hash__ = object.__hash__


def _to_file(data: bytes) -> tuple[str, Callable[[], None]]:
    folder = temporary_folder()
    path = Path(folder.name) / uuid.uuid4().hex
    path.write_bytes(data)
    return str(path), folder.cleanup


def _receive(name: str, data: bytes) -> None:
    _arrived[name] = data


def _release(name: str) -> None:
    _arrived.pop(name, None)
    _loaded.pop(name, None)


def _to_dask(data: bytes, client: Any) -> tuple[str, Callable[[], None]]:
    from distributed import WorkerPlugin

    name = f"mne-fnirsim-{uuid.uuid4().hex}"

    class Shared(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            _receive(name, data)

        def teardown(self, worker: Any) -> None:
            _release(name)

    try:
        client.register_plugin(Shared(), name=name)
    except OSError:  # A worker died just then.
        client.register_plugin(Shared(), name=name)
    reference = weakref.ref(client)

    async def unregister(client: Any) -> None:
        with suppress(Exception):  # The cluster may be closing.
            await client.unregister_worker_plugin(name)

    def remove() -> None:
        # The garbage collector calls this on any thread, so it must not wait.
        if (client := reference()) is not None and client.status == "running":
            client.loop.add_callback(unregister, client)

    return name, remove
