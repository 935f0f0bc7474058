import numpy as np
import pytest

from mne_fnirsim.signals import Model, Scene
from mne_fnirsim.signals.context import RegionResponse
from mne_fnirsim.signals.events import Events
from mne_fnirsim.signals.stages import run_model
from mne_fnirsim.utils.seeds import as_seed


@pytest.fixture(scope="session")
def scene():
    """Ten channels along a line, each sharing an optode with the next."""
    n = 10
    cells = np.outer(np.arange(n) * 15.0, [1, 0, 0])
    ones = np.ones((n, 2))
    return Scene(
        channels=tuple(f"S{i // 2 + i % 2 + 1}_D{i // 2 + 1}" for i in range(n)),
        wavelengths=np.array([690.0, 830.0]),
        pairs=np.array([[i // 2 + i % 2, 6 + i // 2] for i in range(n)]),
        distances=np.full(n, 30.0),
        extinction=np.array([[64.0, 472.0], [224.0, 160.0]]),
        pathlength={"scalp": 100 * ones, "skull": 40 * ones, "gray": 4 * ones},
        regions=("A",),
        region_pathlength=2 * ones[:, :, None],
        light=ones * np.geomspace(0.05, 50, n)[:, None],
        measured=ones == 0,
        dark=ones == 0,
        patches={"scalp": (cells, np.eye(n)), "gray": (cells, np.eye(n))},
    )


@pytest.fixture(scope="session")
def run(scene):
    """Run a model, or only the parts given, on the line of channels."""

    def run(model=None, *, duration=60, sfreq=10, rng=0, subject=None, **parts):
        onsets = np.array(parts.pop("onsets", [5.0]), float)
        lengths = np.full(len(onsets), parts.pop("length", 5.0))
        source = RegionResponse("task", 0, parts.pop("amplitude", None))
        off = dict.fromkeys(["response", "physiology", "motion", "noise"])
        return run_model(
            model or Model(**off | parts),
            scene,
            (source,),
            Events(onsets, lengths, np.full(len(onsets), "task")),
            sfreq=sfreq,
            n_times=round(duration * sfreq),
            baseline=np.ones((10, 2)),
            seed=as_seed(rng),
            subject=None if subject is None else as_seed(subject),
        )

    return run
