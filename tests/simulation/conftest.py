import mne
import numpy as np
import pytest

import mne_fnirsim as fs


@pytest.fixture(scope="session")
def clean():
    """Only a response, whose trials are all alike."""
    response = fs.signals.Response(variation=0, jitter=0)
    return fs.Model(response=response, physiology=None, motion=None, noise=None)


@pytest.fixture(scope="session")
def motor(motor_forward):
    """Two minutes on the motor montage. Copy it before changing it."""
    return fs.simulate_raw(
        forward=motor_forward, duration=120, truth_channels=False, rng=0
    )


@pytest.fixture(scope="session")
def to_hb():
    def to_hb(raw):
        nirs = mne.preprocessing.nirs
        return nirs.beer_lambert_law(nirs.optical_density(raw), ppf=6)

    return to_hb


@pytest.fixture(scope="session")
def check_adds_up():
    def check_adds_up(simulation):
        raw, truth = simulation.to_raw(), simulation.truth
        data = raw.get_data()
        assert np.isfinite(data).all() and (data > 0).all()
        total = truth.evoked + truth.physiology + truth.motion + truth.noise
        channels, colours = truth.indexes["channel"], truth.indexes["wavelength"]
        names = [name.split() for name in raw.ch_names]
        index = (
            channels.get_indexer([name for name, _ in names]),
            colours.get_indexer([float(nm) for _, nm in names]),
        )
        od = -np.log(data / truth.baseline.values[index][:, None])
        np.testing.assert_allclose(od, total.values[index], atol=1e-12)

    return check_adds_up
