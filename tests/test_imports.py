"""What keeps a second run short: it loads no package that it does not need."""

import subprocess
import sys

import mne_fnirsim as fs

HEAVY = "cedalion dask matplotlib nilearn numba pint scipy.signal scipy.stats xarray"


def test_a_cached_simulation_loads_nothing_heavy():
    fs.make_forward("motor")
    code = "import sys, mne_fnirsim as fs; fs.simulate_raw(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=300
    )
    loaded = set(done.stdout.split())
    assert "mne_fnirsim.light" in loaded
    assert not loaded & set(HEAVY.split())


def test_every_public_name_resolves():
    assert all(getattr(fs, name) is not None for name in fs.__all__)
