import json
import logging
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest

import mne_fnirsim as fs

mne_bids = pytest.importorskip("mne_bids")


def read(root, subject, run="01"):
    path = mne_bids.BIDSPath(
        subject, task="simulated", run=run, datatype="nirs", root=root
    )
    folder = root / f"derivatives/mne-fnirsim/sub-{subject}/nirs"
    truth = fs.read_simulation(folder / f"{path.basename}_desc-truth_simulation.h5")
    raw, expected = mne_bids.read_raw_bids(path), truth.to_raw()
    assert raw.ch_names == expected.ch_names
    np.testing.assert_array_equal(raw.get_data(), expected.get_data())
    assert list(raw.annotations.description) == list(truth.events.trial_type)
    np.testing.assert_allclose(raw.annotations.onset, truth.events.onset, atol=0.11)
    lengths = [
        [np.linalg.norm(ch["loc"][3:6] - ch["loc"][6:9]) for ch in x.info["chs"]]
        for x in (raw, expected)
    ]
    np.testing.assert_allclose(*lengths, atol=1e-5)
    return truth


def test_subjects_differ_and_runs_share(motor_forward, tmp_path):
    options = {"forward": motor_forward, "duration": 80, "rng": 0}
    root = fs.simulate_study("motor", 2, tmp_path, n_runs=2, **options)
    first, again, other = read(root, "01"), read(root, "01", "02"), read(root, "02")
    for name in ("pulse.rate", "response.Tapping/Left.Precentral_R.amplitude"):
        assert (
            first.parameters[name] == again.parameters[name] != other.parameters[name]
        )
    assert not first.truth.noise.equals(again.truth.noise)
    # Noise that one seed drew would differ between subjects only by its size.
    runs = first, again, other, read(root, "02", "02")
    noise = np.diff([run.truth.noise.values[0, 0] for run in runs])
    assert np.abs(np.corrcoef(noise) - np.eye(4)).max() < 0.3
    table = pd.read_table(root / "derivatives/mne-fnirsim/participants.tsv")
    assert table["pulse.rate"][1] == pytest.approx(other.parameters["pulse.rate"])
    with pytest.raises(FileExistsError, match="new or empty"):
        fs.simulate_study("motor", 1, root, **options)


@pytest.mark.slow
def test_a_subject_depends_on_the_seed_alone(motor_forward, tmp_path):
    options = {"forward": motor_forward, "duration": 40}
    first, same, other = (
        read(fs.simulate_study("motor", n, tmp_path / k, rng=rng, **options), "01")
        for k, n, rng in (("a", 1, 3), ("b", 2, 3), ("c", 1, 4))
    )
    assert first.truth.equals(same.truth)
    assert first.parameters["pulse.rate"] != other.parameters["pulse.rate"]
    # Differences leave out the contact's slow wander, which correlates by chance.
    noise = [np.diff(run.truth.noise.values[0, 0]) for run in (first, other)]
    assert abs(np.corrcoef(noise)[0, 1]) < 0.3


def test_the_working_directory_without_runs(motor_forward, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notes, handler = [], logging.Handler()
    handler.emit = lambda record: notes.append(record.getMessage())
    logger = logging.getLogger("mne")
    monkeypatch.setattr(logger, "handlers", [*logger.handlers, handler])
    options = {"forward": motor_forward, "duration": 40, "run_entity": False}
    with mne.use_log_level("INFO"):
        fs.simulate_study("motor", 1, ".", rng=7, verbose=False, **options)
        logger.info("MNE still logs.")
    assert notes == ["MNE still logs."]
    assert sorted(path.name for path in Path().iterdir()) == [
        *("README", "dataset_description.json", "derivatives"),
        *("participants.json", "participants.tsv", "sub-01"),
    ]
    read(tmp_path, "01", None)
    with h5py.File("sub-01/nirs/sub-01_task-simulated_nirs.snirf") as file:
        aux = [v["name"].asstr()[()] for k, v in file["nirs"].items() if "aux" in k]
        assert "ACCEL_X" in aux and not any(name.startswith("HRF") for name in aux)
    for folder, kind in ((".", "raw"), ("derivatives/mne-fnirsim", "derivative")):
        about = json.loads(Path(folder, "dataset_description.json").read_text())
        assert about["DatasetType"] == kind
        assert about["GeneratedBy"][0]["Description"].endswith("seed 7")
    optodes = pd.read_table(next(Path("derivatives").rglob("*_optodes.tsv")))
    points = motor_forward.registration.points
    np.testing.assert_allclose(optodes[["x", "y", "z"]], points, atol=0.01)
    assert (optodes.type.str[0].str.upper() == optodes.name.str[0]).all()
    with pytest.raises(ValueError, match="would have one name"):
        fs.simulate_study("motor", 1, "other", n_runs=2, **options)


def test_bad_channels_are_marked(motor_raw, motor_forward, tmp_path):
    raw = motor_raw.copy().crop(0, 40)
    raw.info["bads"] = [name for name in raw.ch_names if name.startswith("S1_D1 ")]
    fs.simulate_study(raw, 1, tmp_path, forward=motor_forward, rng=0)
    table = pd.read_table(next(tmp_path.rglob("*_channels.tsv")))
    assert list(table.name[table.status == "bad"]) == raw.info["bads"] != []


def test_a_real_template(tapping, tapping_forward, tmp_path):
    fs.simulate_study(tapping, 1, tmp_path, forward=tapping_forward, rng=0)
    assert len(read(tmp_path, "01").events) == len(tapping.annotations)


def test_rest_and_failure(motor_forward, tmp_path):
    with pytest.raises(ValueError, match="Unknown model"):
        fs.simulate_study("motor", 1, tmp_path / "study", model="unknown")
    assert not list(tmp_path.iterdir())
    info = fs.simulate_raw(forward=motor_forward, truth_channels=False).info
    options = {"forward": motor_forward, "activations": None, "duration": 20}
    assert read(fs.simulate_study(info, 1, tmp_path, **options), "01").events.empty


@pytest.mark.slow
def test_cap_placement_changes_the_channels_and_not_the_cortex(tmp_path):
    options = {"activations": {"Task": fs.UnderChannel("S1_D1")}, "duration": 60}
    truths = []
    for shift in (0, 8):
        root = fs.simulate_study(
            fs.make_montage(),
            1,
            tmp_path / str(shift),
            cap_shift=shift,
            rng=0,
            **options,
        )
        truths.append(read(root, "01").truth)
    np.testing.assert_array_equal(truths[0].cortex, truths[1].cortex)
    assert not np.allclose(truths[0].evoked, truths[1].evoked, rtol=0.02)
