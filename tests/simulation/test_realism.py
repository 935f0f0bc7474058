"""Simulated signals against real ones."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mne_fnirsim as fs
from mne_fnirsim.simulation import Simulator
from mne_fnirsim.validation import signal_summary

TOOL = runpy.run_path(str(Path(__file__).parents[2] / "tools/measure_realism.py"))
# The 10th and 90th percentiles of 17 people, as in doc/realism.md.
COUPLINGS = {
    "Coherence of heart rate with HbO, Mayer": (0.27, 0.84),
    "HbO-HbR coherence, Mayer": (0.50, 0.84),
    "HbO-HbR coherence, slow": (0.38, 0.75),
    "HbO-HbR imaginary coherency, slow": (-0.41, -0.04),
    "Phase lag between channels, Mayer (°)": (8.4, 22.8),
    "Lead of short channels, Mayer (°)": (6, 18.5),
}


def medians(simulator, n):
    return pd.DataFrame(
        signal_summary(simulator.simulate(i)) for i in range(n)
    ).median()


def test_the_default_model_has_real_couplings(motor_forward):
    def outside(model):
        found = medians(Simulator(model=model, forward=motor_forward, sfreq=5), 20)
        return {k for k, (a, b) in COUPLINGS.items() if not a < found[k] < b}

    assert not outside("default")
    uncoupled = '{"format": "mne-fnirsim model", "format_version": 1}'
    assert len(outside(fs.Model.from_json(uncoupled))) >= 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_default_model_is_among_real_people(recordings):
    table = TOOL["properties"](recordings, 3).drop("Scalp coupling index")
    # A median of 18 to 51 runs is uncertain by about a tenth of the people's range.
    slack = (table[0.9] - table[0.1]) / 10
    within = table["default"].between(table[0.1] - slack, table[0.9] + slack)
    assert len(table) > 30 and table[~within].empty


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mnes_tutorial_works_on_the_default_and_not_on_noisy(recordings):
    default, noisy = (
        TOOL["tutorial"](recordings, n, k).median()
        for k, n in (("default", 60), ("noisy", 8))
    )
    # Medians of 60 people are uncertain by about 0.07 and 0.03.
    assert default["kept"] == pytest.approx(0.66, abs=0.2) and noisy["kept"] < 0.45
    assert default["bad"] <= 3 and default["r"] == pytest.approx(0.84, abs=0.09)


@pytest.mark.parametrize(
    "name",
    [
        "motor",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("prefrontal", "visual")),
    ],
)
def test_built_in_tasks_show_a_real_size(name, to_hb):
    simulator = Simulator(name, duration=70)
    peaks = [
        np.ptp(
            to_hb(simulator.simulate(i).to_raw(["evoked"])).get_data("hbo"), axis=1
        ).max()
        for i in range(9)
    ]
    assert 0.3e-6 < np.median(peaks) < 1.7e-6


@pytest.mark.parametrize(
    ("name", "beats", "breaths"),
    [("default", 66, 16), ("child", 93, 22), ("infant", 141, 42)],
)
def test_presets_have_the_rates_of_their_age(motor_forward, name, beats, breaths):
    simulator = Simulator(model=name, forward=motor_forward, duration=60)
    frequencies, peaks = np.fft.rfftfreq(600, 0.1), []
    for seed in range(160):
        aux = simulator.draw(seed).aux
        spectra = (abs(np.fft.rfft(aux[k].values))[5:] for k in ("ppg", "respiration"))
        peaks.append([60 * frequencies[5:][spectrum.argmax()] for spectrum in spectra])
    np.testing.assert_allclose(np.median(peaks, axis=0), [beats, breaths], rtol=0.1)


def test_short_channel_regression_helps_but_is_not_perfect(motor_forward):
    def left_over(model, seed=0):
        truth = fs.simulate(model=model, forward=motor_forward, rng=seed).truth
        od, long = truth.physiology.values[:, 1], motor_forward.distances.values > 15
        residual = np.linalg.lstsq(od[~long].T, od[long].T)[0].T @ od[~long] - od[long]
        return np.median(residual.var(axis=1) / od[long].var(axis=1))

    assert 0.02 < np.median([left_over("default", k) for k in range(9)]) < 0.5
    assert left_over("finger-tapping") < 1e-12


def test_the_tapping_preset_has_the_size_of_the_tapping_run(tapping, tapping_forward):
    def size(od):
        trials = od[..., :1800].reshape(len(od), -1, 150)
        return np.median(trials.std(axis=2))

    model = fs.Model.preset("finger-tapping")
    simulator = Simulator(
        tapping, events="model", duration=30, model=model, forward=tapping_forward
    )
    simulated = np.median([simulator.draw(seed).od().std(axis=2) for seed in range(20)])
    assert 0.5 < simulated / size(-np.log(np.abs(tapping.get_data()))) < 2


@pytest.mark.slow
def test_the_skin_path_is_that_of_the_outer_3_mm(motor_forward):
    head = motor_forward.head
    scalp = np.flatnonzero(head.tissues == 1)
    points = head.centroids[scalp]
    depth = np.linalg.norm(head.scalp.project(points)[0] - points, axis=1)
    weights = np.zeros(len(head.tissues))
    weights[scalp] = np.clip((4 - depth) / 2, 0, 1)

    def pulse(skin):
        model = fs.Model(physiology=fs.signals.Pulse(skin=skin, brain=0))
        run = Simulator(model=model, forward=motor_forward, duration=10).draw(0)
        return run.components["physiology"].std(axis=2)

    scalp_path = motor_forward.pathlength.sel(tissue="scalp").values
    ratio = (pulse(2) / pulse(1) - 1) * scalp_path / motor_forward.project(weights)
    long = motor_forward.distances.values > 15
    for chosen in (long, ~long):
        assert np.median(ratio[chosen]) == pytest.approx(1, abs=0.15)
