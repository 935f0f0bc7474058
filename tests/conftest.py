import os
import tempfile
from pathlib import Path

import matplotlib
import mne
import pytest

matplotlib.use("Agg")


def pytest_configure(config):
    # One cache for the run and its workers, apart from the user's own.
    if "MNE_FNIRSIM_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="mne-fnirsim-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["MNE_FNIRSIM_CACHE"] = folder.name
    mne.set_log_level("WARNING")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("MNE_FNIRSIM_TEST_DATA", "missing"))
    if not (folder / "recordings").is_dir():
        pytest.skip("Set MNE_FNIRSIM_TEST_DATA to the folder of real recordings.")
    return folder.resolve()


@pytest.fixture(scope="session")
def recordings(shared):
    return shared / "recordings"


@pytest.fixture(scope="session")
def colin27():
    import mne_fnirsim as fs

    return fs.load_head("colin27")


@pytest.fixture(scope="session")
def motor_forward():
    import mne_fnirsim as fs

    return fs.make_forward("motor", engine="numba")


@pytest.fixture(scope="session")
def tapping(recordings):
    """Run 5 without its ringing ends. Copy it before changing it."""
    raw = mne.io.read_raw_snirf(recordings / "tapping/run5.snirf", preload=True)
    return raw.crop(4, raw.times[-1] - 4)


@pytest.fixture(scope="session")
def tapping_forward(tapping):
    import mne_fnirsim as fs

    registration = fs.register(tapping, orientation="LIA")
    return fs.make_forward(tapping, registration=registration, engine="numba")
