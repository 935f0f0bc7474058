import gc
import os
import tempfile
import threading
import time
import uuid
from contextlib import suppress
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
import xarray as xr

import mne_fnirsim as fs
from mne_fnirsim.datasets.sizes import tapered_spans
from mne_fnirsim.utils.handover import leave, take
from mne_fnirsim.utils.parallel import count_workers, run_bounded, run_jobs


def traveller(folder):
    """Make an object that leaves a file whenever a process unpickles it."""

    class Traveller:
        def __init__(self):
            self.folder, self.load = folder, np.arange(100_000)

        def __setstate__(self, state):
            vars(self).update(state)
            (self.folder / f"{os.getpid()}-{uuid.uuid4().hex}").touch()

    return Traveller()


def two_rounds(shared, **options):
    def job(shared, item):
        time.sleep(0.03)
        return shared.load[item], os.getpid(), id(shared)

    results = [
        result
        for _ in range(2)
        for result in run_jobs(job, shared, range(20), n_jobs=None, **options)
    ]
    assert [value for value, *_ in results] == [*range(20)] * 2
    return {tuple(where) for _, *where in results}


def check_travelled_once(places, folder):
    pids = sorted(pid for pid, _ in places)
    assert os.getpid() not in pids
    assert pids == sorted(int(path.name.split("-")[0]) for path in folder.iterdir())
    assert len(set(pids)) == len(pids)


def test_one_job_stays_here_and_is_lazy():
    seen = []
    jobs = run_jobs(list.append, seen, range(9), n_jobs=None, prefer="processes")
    next(jobs)
    assert seen == [0]
    with pytest.raises(ValueError, match="n_jobs cannot be 0"):
        count_workers(0)


def test_configured_jobs_count_for_threads_too():
    both = threading.Barrier(2, timeout=30)
    with joblib.parallel_config(n_jobs=2):
        jobs = run_jobs(
            lambda b, _: b.wait(), both, "ab", n_jobs=None, prefer="threads"
        )
        assert sorted(jobs) == [0, 1]


def test_loky_workers_load_the_object_once(tmp_path):
    with joblib.parallel_config(n_jobs=2):
        places = two_rounds(traveller(tmp_path), prefer="processes")
    check_travelled_once(places, tmp_path)


def test_an_interrupt_does_not_wait_for_running_jobs():
    release, finished = threading.Event(), []

    def job(_, item):
        if item:
            release.wait(30)
            finished.append(item)

    jobs = run_jobs(job, None, range(9), n_jobs=2, prefer="threads")
    next(jobs)
    with pytest.raises(KeyboardInterrupt):
        jobs.throw(KeyboardInterrupt)
    assert not finished
    release.set()


def test_results_do_not_pile_up():
    seen = []
    with joblib.parallel_config(backend="threading", n_jobs=2):
        jobs = run_bounded(
            list.append, seen, range(99), n_jobs=None, ahead=3, idle=True
        )
        next(jobs)
    assert sorted(seen) == [*range(6)]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=60)
    return cluster


def kill_a_worker(client, marker, *, at):
    """Make one worker's process die as it starts a task, once ``at`` have begun."""
    from distributed import WorkerPlugin

    class Killer(WorkerPlugin):
        begun = 0

        def transition(self, key, start, finish, **kwargs):
            self.begun += finish == "executing"
            if self.begun >= at:
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.register_plugin(Killer(), name="killer")


def test_dask_workers_get_the_object_once_and_let_it_go(client, tmp_path):
    def plugins(dask_worker):
        return [name for name in dask_worker.plugins if name.startswith("mne-")]

    shared = traveller(tmp_path)
    with joblib.parallel_config(backend="dask"):
        places = two_rounds(shared, prefer="threads")
        here = run_jobs(lambda *_: os.getpid(), {}, [0], n_jobs=1, prefer="threads")
        assert list(here) == [os.getpid()]
    assert len(places) == 2
    check_travelled_once(places, tmp_path)
    assert [len(names) for names in client.run(plugins).values()] == [1, 1]
    del shared
    for _ in range(100):
        gc.collect()
        if not any(client.run(plugins).values()):
            break
        time.sleep(0.1)
    assert not any(client.run(plugins).values())


def test_a_job_s_error_comes_back_from_dask(client):
    shared = SimpleNamespace(top=1)
    with joblib.parallel_config(backend="dask"), pytest.raises(ZeroDivisionError):
        list(run_jobs(lambda s, i: s.top / i, shared, [1, 0], n_jobs=None, prefer=None))


def test_dataset_survives_a_killed_worker(client, motor_forward, tmp_path):
    options = {"forward": motor_forward, "rng": 3}
    local = fs.simulate_dataset("motor", 60, **options)
    kill_a_worker(client, tmp_path / "killed", at=3)
    with joblib.parallel_config(backend="dask"):
        spread = fs.simulate_dataset("motor", 60, batch_size=2, **options)
    assert (tmp_path / "killed").exists()
    xr.testing.assert_identical(spread, local)


@pytest.mark.slow
def test_photons_survive_a_killed_worker(client, tmp_path):
    options = {"engine": "numba", "n_photons": 3000, "cache": False}
    local = fs.make_forward("motor", n_jobs=1, **options)
    kill_a_worker(client, tmp_path / "killed", at=3)
    with joblib.parallel_config(backend="dask"):
        spread = fs.make_forward("motor", **options)
    assert (tmp_path / "killed").exists()
    xr.testing.assert_identical(spread.pathlength, local.pathlength)


@pytest.mark.parametrize("room", [True, False])
def test_results_come_by_files_that_do_not_stay(tmp_path, monkeypatch, room):
    def job(folder, i):
        if not room:  # The worker can no longer write there.
            for path in folder.glob("mne-fnirsim-*"):
                with suppress(OSError):
                    path.rmdir()
        return np.full(3, i)

    shared = SimpleNamespace(glob=tmp_path.glob)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    n = 9 if room else 1
    results = list(run_bounded(job, shared, range(n), n_jobs=2, ahead=2))
    assert [r[0] for r in results] == [*range(n)] and results[0].flags.writeable
    gc.collect()
    assert not [*tmp_path.glob("mne-fnirsim-*")]


def test_a_file_that_was_read_serves_again_and_no_other(tmp_path):
    def left(size):
        return leave(np.full, str(tmp_path), size, size)

    long, unread = left(1000), left(500)
    first = take(long)
    short, new = left(3), left(2000)
    assert len([*tmp_path.iterdir()]) == 3
    results = first, *map(take, (unread, short, new))
    for size, result in zip((1000, 500, 3, 2000), results, strict=True):
        assert result.tolist() == [size] * size


@pytest.mark.parametrize("n", [1, 3, 100, 1000, 12345])
@pytest.mark.parametrize("workers", [2, 7])
def test_tapered_tasks_hold_each_item_and_end_together(n, workers):
    spans, busy = list(tapered_spans(n, 65, workers)), np.zeros(workers)
    assert [i for span in spans for i in span] == [*range(n)]
    assert max(map(len, spans)) <= 65
    for span in spans:
        busy[busy.argmin()] += len(span)
    assert np.ptp(busy) <= max(0.01 * n / workers, 1)
    assert len(spans) <= n / 65 + 11 * workers
