import matplotlib.pyplot as plt
import numpy as np
import pytest

import mne_fnirsim as fs
from mne_fnirsim.signals import PeakHRF, Response


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def notes(ax):
    return [text.get_text() for text in ax.texts]


@pytest.fixture(scope="module")
def sim(motor_forward):
    activations = {"Tapping/Left": "Precentral_R"}
    return fs.simulate(forward=motor_forward, activations=activations, rng=0)


@pytest.fixture
def plot_model(slab_montage, slab_forward):
    options = {"template": slab_montage, "forward": slab_forward, "n_draws": 3}
    return lambda model: fs.plot_model(model, **options).axes


def test_the_panels_are_the_truth_and_add_up_to_the_recording(sim):
    cortex, *parts, total = fs.plot_simulation(sim, "S5_D5 760").axes
    truth = sim.truth.sel(channel="S5_D5", wavelength=850, chromo="HbR")
    np.testing.assert_allclose(
        lines(cortex)["Precentral_R HbR"][1], 1e6 * truth.cortex[0]
    )
    for ax in parts:
        name = ax.get_ylabel().split()[0].lower()
        np.testing.assert_array_equal(lines(ax)["850 nm"][1], truth[name])
    od = -np.log(sim.to_raw().get_data("S5_D5 850")[0] / truth.baseline.item())
    np.testing.assert_allclose(lines(total)["850 nm"][1], od, atol=1e-12)


def test_events_and_artifacts_are_where_they_happened(sim):
    channel = sim.artifacts["channels"][0][0]
    axes = fs.plot_simulation(sim, channel).axes
    spans = [p.vertices[:, 0] for c in axes[0].collections for p in c.get_paths()]
    np.testing.assert_allclose(sorted(map(min, spans)), sim.events["onset"])
    np.testing.assert_allclose([np.ptp(span) for span in spans], 10)
    own = sim.artifacts[[channel in hit for hit in sim.artifacts["channels"]]]
    marks = [c for c in axes[3].collections if c.get_label() in set(own["kind"])]
    onsets = np.concatenate([c.get_offsets()[:, 0] for c in marks])
    np.testing.assert_allclose(np.sort(onsets), own["onset"])


def test_a_saved_simulation_shows_its_best_channel(sim, tmp_path):
    saved = fs.read_simulation(sim.save(tmp_path / "sim.h5", forward=False))
    axes = fs.plot_simulation(saved, tmin=10, tmax=50, sharey=True).axes
    best = sim.truth.evoked.max(["time", "wavelength"]).idxmax().item()
    assert best in axes[1].get_title("left")
    assert axes[0].get_xlim() == (10, 50)
    assert len({ax.get_ylim() for ax in axes[1:]}) == 1
    with pytest.raises(TypeError, match="Simulation without one"):
        fs.plot_sensitivity(saved)


def test_rest_with_three_wavelengths_and_a_dark_pair(slab_montage, slab_forward):
    rest = fs.simulate(
        slab_montage, forward=slab_forward, activations=None, duration=30, rng=0
    )
    axes = fs.plot_simulation(rest).axes
    assert notes(axes[0]) == ["No activation"]
    assert "S1_D2" in axes[1].get_title("left")
    assert list(lines(axes[2])) == ["690 nm", "780 nm", "850 nm"]
    assert "dark" in fs.plot_simulation(rest, "S1_D3").axes[1].get_title("left")


def test_bad_input(sim):
    with pytest.raises(TypeError, match="simulate_raw"):
        fs.plot_simulation(sim.to_raw())
    with pytest.raises(ValueError, match="runs from 0 to"):
        fs.plot_simulation(sim, tmin=1000)
    with pytest.raises(ValueError, match="needs 6 axes, but got 2"):
        fs.plot_simulation(sim, axes=plt.subplots(2)[1])


def test_the_spectrum_of_a_users_parts_has_their_level_and_peak(plot_model):
    def hum(context, rng):
        return 0.01 * np.sin(2 * np.pi * 2 * context.times)

    def white(context, rng):
        return rng.normal(0, 0.002, context.shape)

    model = fs.Model(response=None, physiology=hum, motion=None, noise=white)
    spectrum, hrf, _ = plot_model(model)
    freqs, power = lines(spectrum)["physiology"]
    assert freqs[power.argmax()] == pytest.approx(2)
    assert np.trapezoid(power, freqs) == pytest.approx(0.01**2 / 2, rel=0.01)
    assert lines(spectrum)["noise"][1].mean() == pytest.approx(0.002**2 / 5, rel=0.05)
    assert notes(hrf) == ["No response"]


def test_the_hrf_has_the_models_peak_and_amplitude(plot_model):
    response = Response(
        hrf=PeakHRF(peak=7), amplitude=20e-6, hbr_ratio=-0.3, variation=0, jitter=0
    )
    _, hrf, trial = plot_model(fs.Model(response=response))
    times, values = lines(hrf)["HbO"]
    assert times[values.argmax()] == pytest.approx(7, abs=0.15)
    assert lines(trial)["HbO"][1].max() == pytest.approx(20, rel=0.01)
    assert lines(trial)["HbR"][1].min() == pytest.approx(-6, rel=0.01)


def test_a_users_response(plot_model):
    def box(context, rng):
        lag = context.times - context.events.onset[0]
        return 3e-6 * ((lag > 2) & (lag < 4))

    times, values = lines(plot_model(fs.Model(response=box))[2])["HbO"]
    np.testing.assert_allclose(values[(times > 2.1) & (times < 3.9)], 3)


@pytest.mark.parametrize("name", ["default", "finger-tapping", "pain", "surgical"])
def test_presets(plot_model, name):
    axes = plot_model(name)
    assert (lines(axes[0])["sum, median channel"][1] > 0).all()
    assert lines(axes[2])["HbO"][1].max() > 0 > lines(axes[2])["HbR"][1].min()
    assert all("(" in ax.get_xlabel() and "(" in ax.get_ylabel() for ax in axes)
