import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_fnirsim.anatomy import make_slab
from mne_fnirsim.light import optical_properties
from mne_fnirsim.light.cache import Cache
from mne_fnirsim.light.engines import NumbaEngine
from mne_fnirsim.light.engines.beams import aim_beam
from mne_fnirsim.light.optics import Medium
from mne_fnirsim.light.optode_light import OptodeLight, pack


@pytest.fixture
def runs(monkeypatch):
    """List the runs that the engine makes."""
    made, trace = [], NumbaEngine.trace_group

    def count(*args):
        made.append(args[3:])
        return trace(*args)

    monkeypatch.setattr(NumbaEngine, "trace_group", count)
    return made


def entries(folder):
    return sorted(folder.glob("*.h5"))


def test_a_montage_is_paid_for_once(solve, tmp_path, runs):
    first = solve(cache=tmp_path)
    shutil.rmtree(tmp_path / "optodes")
    second = solve(cache=tmp_path, n_jobs=1)
    assert len(runs) == 3
    assert len(entries(tmp_path)) == 1
    assert_array_equal(first.get_jacobian(), second.get_jacobian())


def test_only_what_changed_is_traced_again(solve, tmp_path, runs):
    solve(20, 28, cache=tmp_path, wavelengths=(760, 850))
    assert len(runs) == 3
    for distances, new in [((20, 31), 1), ((20, 31, 26), 1), ((20, 42), 2)]:
        runs.clear()
        again = solve(*distances, cache=tmp_path, wavelengths=(760, 850))
        assert len(runs) == new
        fresh = solve(*distances, wavelengths=(760, 850))
        assert_array_equal(again.get_jacobian(), fresh.get_jacobian())


def test_a_tighter_error_is_not_served_from_the_cache(solve, tmp_path, runs, frugal):
    options = {"n_photons": None, "engine": frugal, "cache": tmp_path}
    assert solve(25, max_error=0.2, **options).error > 0.025
    middle = solve(25, max_error=0.025, **options)
    assert middle.error <= 0.025 < middle.gray_error
    tight = solve(25, max_error=0.025, max_gray_error=0.025, **options)
    assert tight.gray_error <= 0.025
    # Each step goes on from the photons of the one before, with new seeds.
    assert sum(count for _, count, _ in runs) == tight.n_photons
    assert len({seed for *_, seed in runs}) == len(runs)
    fresh = solve(
        25, max_error=0.025, max_gray_error=0.025, **options | {"cache": False}
    )
    assert_array_equal(tight.pathlength, fresh.pathlength)


def test_whatever_changes_the_result_changes_the_key(solve, tmp_path):
    darker = optical_properties("default", 830)
    darker.loc[1, "mua"] *= 1.01
    layers = {"scalp": 9, "skull": 3, "gray": None}
    changes = [
        {},
        {"rng": 1},
        {"n_photons": 501},
        {"optics": darker},
        {"optics": darker.assign(n=1.37)},
        {"wavelengths": (831,)},
        {"scattering": "henyey-greenstein"},
        {"head": make_slab((100, 70, 36), layers, spacing=3)},
    ]
    for change in changes:
        solve(10, cache=tmp_path, **{"n_photons": 500} | change)
    solve(10.1, cache=tmp_path, n_photons=500)
    solve(10, cache=tmp_path, n_photons=500, rng=None)
    assert len(entries(tmp_path)) == len(changes) + 1
    assert len(entries(tmp_path / "optodes")) == 2 * len(changes) + 1


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit"])
def test_a_damaged_entry_is_computed_again(solve, tmp_path, runs, damage):
    first = solve(cache=tmp_path)
    for path in *entries(tmp_path), entries(tmp_path / "optodes")[0]:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content[: {"empty": 0, "cut": 5000, "one bit": None}[damage]])
    assert_array_equal(solve(cache=tmp_path).pathlength, first.pathlength)
    solve(cache=tmp_path)
    assert len(runs) == 4


def test_finished_optodes_survive_an_interrupt(solve, tmp_path, runs, monkeypatch):
    trace = NumbaEngine.trace_group

    def interrupt_third(*args):
        if len(runs) == 2:
            raise KeyboardInterrupt
        return trace(*args)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NumbaEngine, "trace_group", interrupt_third)
        solve(cache=tmp_path, n_jobs=1)
    resumed = solve(cache=tmp_path)
    assert len(runs) == 3
    assert_array_equal(resumed.pathlength, solve().pathlength)


def test_the_oldest_entries_go_past_the_limit(tmp_path, monkeypatch):
    (tmp_path / "mine.h5").write_bytes(bytes(10**6))
    monkeypatch.setenv("MNE_FNIRSIM_CACHE_GB", "4.5e-4")
    cache = Cache(tmp_path)
    keys = ["a", "b", "c", "optodes/d", "optodes/e", "optodes/f"]
    for age, key in enumerate(keys[::-1], 1):
        cache.write(key, {"values": np.zeros(12_500)})
        os.utime(tmp_path / f"{key}.light.h5", (time.time() - age,) * 2)
    cache.read("a")
    cache.tidy()
    assert [key for key in keys if cache.holds(key)] == ["a", "c", *keys[-2:]]
    assert (tmp_path / "mine.h5").exists()


def test_tidying_survives_folders_that_vanish(tmp_path, monkeypatch):
    """Another process ends its write just as its scratch folder is opened."""
    cache, scandir = Cache(tmp_path), os.scandir
    cache.write("whole", {"values": np.zeros(3)})
    for name in ("vanishing", "stale", "fresh"):
        (tmp_path / f".partial-{name}").mkdir()
        (tmp_path / f".partial-{name}" / "a.light.h5").touch()
    os.utime(tmp_path / ".partial-stale" / "a.light.h5", (0, 0))

    def vanish(path):
        if "vanishing" in Path(path).name:
            Path(path, "a.light.h5").unlink()
            Path(path).rmdir()
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", vanish)
        cache.tidy()
    assert cache.holds("whole")
    assert (tmp_path / ".partial-fresh").exists()
    assert not (tmp_path / ".partial-stale").exists()


def test_an_unwritable_cache_warns_once(solve, tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(
        UserWarning, match="cannot be written.*MNE_FNIRSIM_CACHE"
    ) as said:
        forward = solve(cache=tmp_path / "file" / "cache")
    assert len(said) == 1
    assert_array_equal(forward.pathlength, solve().pathlength)


WORKER = """
import sys, time
from pathlib import Path
import mne_fnirsim as fs
from mne_fnirsim.anatomy import make_slab

def total(span, cache):
    montage = fs.make_montage([(-8, 0.7, 0)], [(span - 8, 0.7, 0)])
    options = {"head": slab, "n_photons": 2000, "n_jobs": 1, "cache": cache}
    return float(fs.make_forward(montage, **options).arrays.pathlength.sum())

slab = make_slab((50, 30, 20), spacing=4)
folder, me, count, *spans = sys.argv[1:]
total(5, False)
Path(folder, f"ready-{me}").touch()
while len(list(Path(folder).glob("ready-*"))) < int(count):
    time.sleep(0.01)
print("START", file=sys.stderr)
for span in spans:
    print("TOTAL", total(float(span), folder))
"""


def together(folder, jobs, **environment):
    """Start a process for each list of separations, and give totals and traces."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-W", "error::UserWarning", "-c", WORKER, str(folder)]
    processes = [
        subprocess.Popen(
            [*command, *map(str, [me, len(jobs), *spans])],
            env=os.environ | environment,
            **pipes,
        )
        for me, spans in enumerate(jobs)
    ]
    try:
        outputs = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), outputs
    totals = [re.findall(r"TOTAL (\S+)", output) for output, _ in outputs]
    return totals, ["Tracing" in errors.partition("START")[2] for _, errors in outputs]


def test_two_processes_share_one_computation(tmp_path):
    (one, other), traced = together(tmp_path, [[12], [12]])
    assert one == other != []
    assert sum(traced) == 1


@pytest.mark.slow
def test_processes_trace_different_montages_in_one_cache(tmp_path):
    """The cache is so small that each one also evicts what the others are using."""
    spans = np.arange(8, 20, 0.4).round(1).tolist()
    starts = (0, 10, 20)
    jobs = [spans[k:] + spans[:k] for k in starts]
    totals, traced = together(tmp_path, jobs, MNE_FNIRSIM_CACHE_GB="0.001")
    assert all(traced)
    assert len(set(totals[0])) == len(spans)
    for k, found in zip(starts, totals, strict=True):
        assert found == totals[0][k:] + totals[0][:k]
    assert not list(tmp_path.rglob(".partial-*"))


def test_runs_are_kept_without_their_zeros_and_add_up_whole(slab):
    medium = Medium(np.full(5, 0.02), np.full(5, 0.9), np.zeros(5), 1.4)
    beam = aim_beam(slab, np.array([0.4, 0.7, 0]), 25)
    light, tallies = OptodeLight(beam, len(slab.elements)), []
    for seed in range(2):
        tallies.append(NumbaEngine().trace(slab, medium, beam, 500, seed))
        run = pack(tallies[-1:], 500)
        assert run["escaped"].size == np.count_nonzero(tallies[-1].escaped)
        assert run["escaped"].size < tallies[-1].escaped.size / 2
        light.add(run, 500)
    for name in ("track", "escaped", "escaped_path"):
        expected = 500 * sum(getattr(tally, name) for tally in tallies)
        assert_allclose(light[name][0], expected, rtol=1e-6)
