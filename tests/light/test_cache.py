import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mne_fnirsim as fs
from mne_fnirsim.anatomy import make_slab
from mne_fnirsim.light import optical_properties
from mne_fnirsim.light.engines import NumbaEngine


@pytest.fixture
def runs(monkeypatch):
    """List the runs that the engine makes."""
    made, trace = [], NumbaEngine.trace

    def count(*args):
        made.append(args[-1])
        return trace(*args)

    monkeypatch.setattr(NumbaEngine, "trace", count)
    return made


def entries(folder):
    return sorted(folder.glob("*.h5"))


def test_a_montage_is_paid_for_once(solve, tmp_path, runs):
    first, second = solve(cache=tmp_path), solve(cache=tmp_path, n_jobs=1)
    assert len(runs) == 3
    assert len(entries(tmp_path)) == 1
    assert_array_equal(first.get_jacobian(), second.get_jacobian())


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


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit"])
def test_a_damaged_entry_is_computed_again(solve, tmp_path, runs, damage):
    first = solve(cache=tmp_path)
    (path,) = entries(tmp_path)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[: {"empty": 0, "cut": 5000, "one bit": None}[damage]])
    assert_array_equal(solve(cache=tmp_path).pathlength, first.pathlength)
    solve(cache=tmp_path)
    assert len(runs) == 6


def test_finished_optodes_survive_an_interrupt(solve, tmp_path, runs, monkeypatch):
    trace = NumbaEngine.trace

    def interrupt_third(*args):
        if len(runs) == 2:
            raise KeyboardInterrupt
        return trace(*args)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NumbaEngine, "trace", interrupt_third)
        solve(cache=tmp_path, n_jobs=1)
    resumed = solve(cache=tmp_path)
    assert len(runs) == 3
    assert_array_equal(resumed.pathlength, solve().pathlength)


def test_the_oldest_entries_go_past_the_limit(solve, tmp_path, runs, monkeypatch):
    (tmp_path / "mine.h5").write_bytes(bytes(10**6))
    solve(cache=tmp_path)
    size = entries(tmp_path)[0].stat().st_size
    monkeypatch.setenv("MNE_FNIRSIM_CACHE_GB", str(2.5 * size / 1e9))
    for seed in (1, 0, 2, 0):
        solve(cache=tmp_path, rng=seed)
    assert len(runs) == 9
    assert len(entries(tmp_path)) == 3
    assert (tmp_path / "mine.h5").exists()


def test_an_unwritable_cache_warns_once(solve, tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(
        UserWarning, match="cannot be written.*MNE_FNIRSIM_CACHE"
    ) as said:
        forward = solve(cache=tmp_path / "file" / "cache")
    assert len(said) == 1
    assert_array_equal(forward.pathlength, solve().pathlength)


def test_two_processes_share_one_computation(tmp_path):
    code = (
        "import mne_fnirsim as fs;"
        f"cache = {str(tmp_path)!r};"
        "f = fs.make_forward(fs.make_montage(), cache=cache, engine='numba');"
        "print(float(f.pathlength.sum()))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-c", code], **pipes) for _ in range(2)]
    outputs = [process.communicate(timeout=300) for process in both]
    assert sum("Tracing photons" in errors for _, errors in outputs) == 1
    here = fs.make_forward(fs.make_montage(), cache=tmp_path, engine="numba")
    sums = [float(output.split()[-1]) for output, _ in outputs]
    assert_array_equal(sums, np.repeat(float(here.pathlength.sum()), 2))
