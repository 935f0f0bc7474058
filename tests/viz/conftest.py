import matplotlib.pyplot as plt
import pytest

import mne_fnirsim as fs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def slab_montage():
    """A short, a long and a dark pair, at three wavelengths."""
    return fs.make_montage(
        [(-35.2, 0.7, 0)],
        [(-27.2, 0.7, 0), (-10.2, 0.7, 0), (39.8, 0.7, 0)],
        channels=["S1_D1", "S1_D2", "S1_D3"],
        wavelengths=(690, 780, 850),
    )


@pytest.fixture(scope="session")
def on_slab(slab_montage):
    def make(spacing=4, layers=(("scalp", 4), ("skull", 4), ("gray", None))):
        head = fs.anatomy.make_slab((120, 64, 32), dict(layers), spacing)
        return fs.make_forward(slab_montage, head=head, engine="numba", n_photons=8000)

    return make


@pytest.fixture(scope="session")
def slab_forward(on_slab):
    return on_slab()
