"""What keeps a second run short: it loads no package that it does not need."""

import subprocess
import sys

import mne_fnirsim as fs

HEAVY = "cedalion dask matplotlib nilearn numba pint scipy.signal scipy.stats xarray"


def loaded_by(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    return set(done.stdout.split())


def test_a_cached_simulation_loads_nothing_heavy():
    fs.make_forward("motor")
    ours = loaded_by("import mne_fnirsim as fs; fs.simulate_raw()")
    assert "mne_fnirsim.light" in ours
    # MNE 1.9 loads some of them for any Raw.
    assert ours & set(HEAVY.split()) <= loaded_by("import mne; mne.io.RawArray")


def test_every_public_name_resolves():
    assert all(getattr(fs, name) is not None for name in fs.__all__)
