import mne
import numpy as np
import pytest
import xarray as xr

import mne_fnirsim as fs

PRESETS = ("default", "finger-tapping", "pain", "surgical")


@pytest.fixture(scope="module")
def trials(motor_forward):
    return fs.simulate_dataset("motor", 24, forward=motor_forward, rng=0)


def check_labelled(data):
    assert np.isfinite(data.od).all()
    assert len(set(data.label.values)) > 1
    assert not data.evoked.sel(time=slice(None, -2)).any()
    responds = data.evoked.any(("channel", "wavelength", "time"))
    np.testing.assert_array_equal(responds, data.label != "rest")


@pytest.mark.parametrize("model", PRESETS)
@pytest.mark.parametrize("events", [None, "model"])
def test_presets_give_labelled_trials(motor_forward, model, events):
    options = {"forward": motor_forward, "model": model, "events": events}
    check_labelled(fs.simulate_dataset("motor", 4, rng=0, **options))


@pytest.mark.parametrize("model", PRESETS)
def test_a_real_template_gives_labelled_trials(tapping, tapping_forward, model):
    data = fs.simulate_dataset(tapping, 4, forward=tapping_forward, model=model, rng=0)
    check_labelled(data)
    assert fs.to_epochs(data).ch_names == tapping.ch_names


def test_a_trial_is_a_recording_from_its_stimulus_on(motor_forward, clean):
    activation = fs.Activation("Precentral_R", 1e-5, "spm")
    events = {"onset": [30], "duration": [4], "trial_type": "A", "modulation": [0.5]}
    options = {"events": events, "activations": {"A": activation}, "model": clean}
    options |= {"forward": motor_forward, "subject": 0}
    trial = fs.simulate_dataset(n=1, rest=False, **options).isel(item=0)
    whole = fs.simulate(**options).truth.evoked
    np.testing.assert_allclose(trial.evoked, whole[..., 250:540], atol=1e-8)
    assert trial.modulation == 0.5
    assert trial.onset == 0 and trial.time[50] == 0


def test_auxiliary_series_reach_a_store(motor_forward, tmp_path):
    options = {"keep": ["od", "aux"], "forward": motor_forward, "rng": 0}
    options["model"] = fs.Model(noise=None).update("motion", size=1e-4)
    data = fs.simulate_dataset(n=3, path=tmp_path / "a.zarr", **options)
    xr.testing.assert_equal(data, fs.simulate_dataset(n=3, **options))
    assert data.aux.dims == ("item", "sensor", "time") and data.sizes["sensor"] == 9
    assert data.sensor_unit.sel(sensor="blood_pressure") == "mmHg"
    ppg, od = data.aux.sel(sensor="ppg").diff("time"), data.od[:, :, 1].diff("time")
    assert (xr.corr(ppg, od.mean("channel"), "time") > 0.8).all()


def test_labels_are_balanced_and_name_the_active_side(trials):
    left = (trials.label == "Tapping/Left").values
    assert left.sum() == 12
    active = trials.cortex.sel(region="Precentral_R", chromo="HbO").max("time")
    np.testing.assert_array_equal(active > 0, left)
    name = "response.Tapping/Left.Precentral_R"
    drawn = trials.parameters.sel(parameter=f"{name}.amplitude")
    np.testing.assert_array_equal(drawn.notnull(), left)
    gains = trials[f"{name.replace('/', '_')}.trial_gains"].values[:, 0]
    np.testing.assert_allclose(active[left], (drawn * gains)[left], rtol=0.01)


@pytest.mark.parametrize(
    "options", [{"batch_size": 5}, {"batch_size": 4, "n_jobs": 2}, {"n_jobs": 2}]
)
def test_items_depend_on_seed_and_index_alone(trials, motor_forward, options):
    again = fs.simulate_dataset("motor", 24, forward=motor_forward, rng=0, **options)
    xr.testing.assert_identical(again, trials)


def test_batches_are_the_same_items(trials, motor_forward):
    options = {"forward": motor_forward, "rng": 0, "batch_size": 4, "start": 3}
    batches = list(fs.iter_batches("motor", 10, **options))
    assert [batch.sizes["item"] for batch in batches] == [4, 4, 2]
    joined = xr.concat([batch.od for batch in batches], "item")
    xr.testing.assert_identical(joined, trials.od[3:13])
    xr.testing.assert_identical(next(fs.iter_batches(**options)).od, trials.od[3:7])


def test_recordings_add_up_and_draw_their_designs(motor_forward):
    parts = ["evoked", "physiology", "motion", "noise"]
    keep = ["od", "intensity", "artifact_mask", *parts]
    options = {"forward": motor_forward, "events": "model", "model": "pain"}
    design = fs.signals.Trials(conditions=["A", "B"])
    data = fs.simulate_dataset(
        n=3, duration=90, keep=keep, rng=1, **options | {"events": design}
    )
    assert data.sizes["time"] == 900 and "parameters" not in data
    assert len(set(data.onset.values[:, 0])) == 3
    assert set(data.label.values) == {"A+B"} and data.artifact_mask.any()
    np.testing.assert_allclose(sum(data[name] for name in parts), data.od, atol=1e-5)
    np.testing.assert_allclose(
        -np.log(data.intensity / data.baseline), data.od, atol=1e-5
    )
    with pytest.raises(ValueError, match="kind='trials'"):
        fs.to_epochs(data)


def test_a_subject_keeps_its_parameters(motor_forward):
    data = fs.simulate_dataset(n=12, n_subjects=3, forward=motor_forward, rng=0)
    table = data.parameters.sel(parameter="pulse.rate").to_dataframe()
    assert table.parameters.nunique() == 3
    assert (table.groupby("subject").parameters.nunique() == 1).all()
    assert (table.groupby(["subject", "label"]).size() == 2).all()


def test_trials_take_pieces_of_a_background(motor_raw, motor_forward):
    options = {"forward": motor_forward, "background": motor_raw, "rng": 0}
    data = fs.simulate_dataset(n=4, **options)
    assert len(set(data.parameters.sel(parameter="background.start").values)) == 4
    with pytest.raises(ValueError, match="longer than the background"):
        fs.simulate_dataset(n=4, tmax=500, **options)


def test_epochs(trials):
    epochs = fs.to_epochs(trials)
    assert epochs.tmin == -5 and set(epochs.get_channel_types()) == {"fnirs_od"}
    name = epochs.ch_names[3]
    pair, colour = name.split()
    expected = trials.od.sel(channel=pair, wavelength=float(colour))
    left = epochs["Left"].get_data(name)[:, 0]
    np.testing.assert_array_equal(left, expected[trials.label == "Tapping/Left"])
    assert len(fs.to_epochs(trials.isel(item=0, channel=[1, 2])).ch_names) == 4

    od = mne.io.RawArray(epochs.get_data()[5], epochs.info)
    direct = mne.preprocessing.nirs.beer_lambert_law(od, ppf=6).get_data()
    converted = fs.to_epochs(trials, haemoglobin=True).get_data()[5]
    np.testing.assert_allclose(converted, direct, atol=1e-15)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tmax": 1e9}, ValueError, "limit"),
        ({"tmin": -1e9}, ValueError, "limit"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"n": 1e10}, ValueError, "path="),
        ({"keep": ["evokd"]}, ValueError, "Did you mean 'evoked'"),
        ({"modle": "pain"}, TypeError, "Did you mean 'model'"),
        ({"duration": 60, "tmin": -2}, ValueError, "kind='trials'"),
        ({"duration": 4, "kind": "trials"}, ValueError, "longer"),
        ({"activations": None, "rest": False}, ValueError, "no class"),
    ],
)
def test_bad_arguments(motor_forward, options, error, message):
    with pytest.raises(error, match=message):
        fs.simulate_dataset(forward=motor_forward, **options)
