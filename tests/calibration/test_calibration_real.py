"""Calibrated models against real runs that they were not fitted to."""

import runpy
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_fnirsim as fs
from mne_fnirsim.simulation import Simulator
from mne_fnirsim.validation import classifier_auc, signal_summary

BANDS = ["RMS, slow", "RMS, Mayer", "RMS, breathing", "RMS, cardiac"]


@pytest.mark.slow
def test_tapping_is_found_over_the_hand_area(tapping, tapping_forward):
    model = fs.calibrate(tapping, forward=tapping_forward)
    (fitted,) = model["response"].conditions
    site = max(fitted.sites, key=lambda site: site.weight)
    assert np.linalg.norm(np.subtract(site.center, (42, -20, 58))) < 30
    assert model["scalp_response"].conditions[0].found


@pytest.mark.slow
def test_second_runs_are_as_hard_to_tell_as_the_readme_says(recordings):
    aucs, ratios, forward = [], [], None
    for person in range(10, 16):
        first, second = (
            mne.io.read_raw(recordings / f"imagery/sub{person}_{run}_raw.fif")
            for run in "ab"
        )
        forward = forward or fs.make_forward(first, engine="numba", max_error=0.06)
        model = fs.calibrate(first, forward=forward)
        run = Simulator(second, model=model, forward=forward).simulate(person)
        aucs.append(classifier_auc(second, run))
        ratios.append((signal_summary(run) / signal_summary(second))[BANDS])
    assert np.median(aucs) < 0.7
    assert np.abs(np.median(np.log(ratios), axis=0)).max() < np.log(1.3)


@pytest.mark.slow
def test_ringing_ends_are_no_movements(recordings, tapping, tapping_forward):
    whole, cropped = (
        fs.calibrate(recording, forward=tapping_forward)
        for recording in (recordings / "tapping/run5.snirf", tapping)
    )
    sizes = [
        max(part.size for slot, _, part in model.parts() if slot == "motion")
        for model in (whole, cropped)
    ]
    assert sizes[0] < 3 * sizes[1]
    # What the channels show: ``hbo`` itself trades off against ``spread``.
    scene = Simulator(tapping, forward=tapping_forward).scene
    drift = [
        m["drift"].hbo * m["drift"].channels.select(scene)["size"]
        for m in (whole, cropped)
    ]
    assert np.median(drift[0] / drift[1]) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_readmes_figures_on_held_out_runs(recordings, monkeypatch):
    tools = Path(__file__).parents[2] / "tools"
    monkeypatch.syspath_prepend(tools)
    tool = runpy.run_path(str(tools / "measure_calibration.py"))
    accuracy, auc = (next(tool[k](recordings))[1] for k in ("training", "properties"))
    # Other photons and seeds move both by about 0.03. Uncalibrated gives 0.5 and 1.
    assert float(accuracy) == pytest.approx(0.83, abs=0.07)
    assert float(auc) == pytest.approx(0.70, abs=0.1)
