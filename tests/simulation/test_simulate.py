import pickle
import warnings

import mne
import numpy as np
import pandas as pd
import pint
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_fnirsim as fs
from mne_fnirsim.signals.presets import PRESETS
from mne_fnirsim.simulation import Simulator

LEFT = "Tapping/Left"
ONE = {"onset": [10.0], "duration": [8.0], "trial_type": ["A"]}


@pytest.mark.parametrize("model", PRESETS)
def test_components_add_up(motor_forward, check_adds_up, model):
    simulation = fs.simulate(forward=motor_forward, model=model, rng=1)
    check_adds_up(simulation)
    assert all(
        simulation.truth[k].std() > 0 for k in ("evoked", "physiology", "motion")
    )
    assert (
        len(simulation.artifacts) and simulation.artifacts.onset.is_monotonic_increasing
    )
    assert "\n" not in repr(simulation) and model in simulation._repr_html_()


def test_the_raw_has_events_and_truth_channels(motor_forward):
    activations = {LEFT.lower(): ["precentral_r", "Postcentral_R"]}
    options = {"activations": activations, "forward": motor_forward, "rng": 0}
    raw, truth = fs.simulate_raw(**options), fs.simulate(**options).truth
    assert raw.ch_names[-4:] == [
        f"HRF {region} {chromo}"
        for region in ("Precentral_R", "Postcentral_R")
        for chromo in ("HbO", "HbR")
    ]
    assert raw.get_channel_types(unique=True) == ["fnirs_cw_amplitude", "misc"]
    assert_array_equal(raw.get_data("misc"), truth.cortex.values.reshape(4, -1))
    assert set(raw.annotations.description) == {LEFT, "Tapping/Right"}
    assert "seed 0" in raw.info["description"]
    pytest.importorskip("pint_xarray")
    assert truth.pint.quantify().cortex.pint.to("uM").max().item().magnitude > 5


def test_evoked_is_pathlength_times_extinction(motor_forward, clean):
    amplitude = 10 * pint.UnitRegistry().micromolar
    activation = fs.Activation("Precentral_R", amplitude, hrf="spm")
    truth = fs.simulate(
        activations={"A": activation}, events=ONE, model=clean, forward=motor_forward
    ).truth
    assert truth.sizes["time"] == 480
    assert truth.cortex.max() == pytest.approx(1e-5, rel=1e-3)
    # Prahl's decadic coefficients at 850 nm, in 1/(cm M).
    mua = np.log(10) / 10 * np.array([1058, 691.32]) @ truth.cortex.values[0]
    path = motor_forward.region_pathlength.sel(region="Precentral_R", wavelength=850)
    assert_allclose(truth.evoked.sel(wavelength=850), np.outer(path, mua), atol=1e-7)


@pytest.mark.parametrize("model", ["default", "finger-tapping", "surgical"])
def test_amplitude_at_the_channel_is_what_mne_recovers(motor_forward, to_hb, model):
    model = fs.Model.preset(model)
    if isinstance(model.response, fs.signals.Response):
        model = model.replace(response=model.response.replace(variation=0))
    activation = fs.Activation("Precentral_L", 0.8e-6, at="channel")
    simulation = fs.simulate(
        activations={"A": activation}, events=ONE, model=model, forward=motor_forward
    )
    hb = to_hb(simulation.to_raw(components=["evoked"])).pick("hbo")
    peaks = (hb.get_data() - hb.get_data(stop=1)).max(axis=1)
    assert peaks.max() == pytest.approx(0.8e-6, rel=2e-3)
    best = simulation.parameters["response.A.Precentral_L.channel"]
    assert hb.ch_names[peaks.argmax()] == f"{best} hbo"


def test_shapes_as_regions(motor_forward, clean):
    channel = motor_forward.channels[3]
    under = fs.UnderChannel(channel.lower(), fwhm=15)
    sphere = fs.Sphere(under.locate(motor_forward).center, 10)
    for region in (under, sphere):
        truth = fs.simulate(
            activations={"A": region}, events=ONE, model=clean, forward=motor_forward
        ).truth
        assert truth.evoked.max(["wavelength", "time"]).idxmax() == channel
        assert list(truth.region) == [region.name]


def test_auto_gives_each_condition_a_region_in_sight(motor_forward):
    events = {"onset": [5, 30], "duration": [5, 5], "trial_type": ["x", "y"]}
    with mne.utils.catch_logging() as log:
        regions = fs.simulate(
            events=events, forward=motor_forward, verbose=True
        ).truth.region
    seen = motor_forward.region_pathlength.max(["channel", "wavelength"])
    assert len(regions) == 2 and (seen.sel(region=regions) > 0.3 * seen.max()).all()
    assert f"'x' activates {regions.values[0]}" in log.getvalue()


def test_a_region_out_of_sight_warns(motor_forward):
    with pytest.warns(RuntimeWarning, match="barely sees Lingual_L"):
        fs.simulate(activations={LEFT: "Lingual_L"}, forward=motor_forward, duration=30)
    hidden = fs.Activation("Lingual_L", 1e-6, at="channel")
    with pytest.raises(ValueError, match="barely sees"):
        fs.simulate(activations={LEFT: hidden}, forward=motor_forward)


@pytest.mark.parametrize("model", ["default", "pain"])
def test_rest_has_the_same_physiology(motor_forward, model):
    options = {"forward": motor_forward, "model": model, "duration": 60, "rng": 0}
    rest, task = fs.simulate(activations=None, **options), fs.simulate(**options)
    assert not rest.truth.evoked.any() and rest.truth.sizes["region"] == 0
    options["model"] = fs.Model.preset(model).replace(scalp_response=None)
    assert_array_equal(rest.truth.physiology, fs.simulate(**options).truth.physiology)
    assert task.truth.physiology.equals(rest.truth.physiology) == (model == "pain")
    assert "misc" not in rest.to_raw(truth_channels=True)


def test_the_seed_repeats_an_unseeded_run(motor_forward):
    options = {"forward": motor_forward, "events": "model", "duration": 60}
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = fs.simulate(**options)
    again = fs.simulate(rng=first.seed, **options)
    assert first.truth.identical(again.truth) and first.events.equals(again.events)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_a_simulator_draws_what_simulate_gives(motor_forward):
    options = {"forward": motor_forward, "duration": 30}
    pickled = pickle.dumps(Simulator(**options))
    assert len(pickled) < 1e6
    run = pickle.loads(pickled).draw(5, subject=2)
    expected = fs.simulate(rng=5, subject=2, **options).get_intensity()
    assert_array_equal(run.intensity(), expected)


def test_od_against_the_time_before_the_stimulus(motor_forward):
    simulation = fs.simulate(events=ONE, forward=motor_forward, rng=0)
    intensity = simulation.get_intensity().values
    expected = np.log(intensity[..., :100].mean(axis=2, keepdims=True) / intensity)
    assert_allclose(simulation.get_od(), expected, atol=1e-12)
    whole = mne.preprocessing.nirs.optical_density(simulation.to_raw()).get_data()
    assert_allclose(
        simulation.get_od(baseline=None).values.reshape(whole.shape), whole, atol=1e-12
    )
    with pytest.raises(ValueError, match="Did you mean 'evoked'"):
        simulation.to_raw(components=["evoke"])


@pytest.mark.parametrize("name", ["default", "finger-tapping"])
def test_labels_cover_all_motion(motor_forward, name):
    model = fs.Model.preset(name).update("motion", shift_probability=0.5)
    if name == "default":
        model = model.update("motion", optode_rate=0.004)
    simulation = fs.simulate(model=model, forward=motor_forward, duration=120, rng=0)
    motion, mask = simulation.truth.motion.values, simulation.run.artifact_mask(10)
    assert "shift" in set(simulation.artifacts.kind) and not mask.all()
    assert abs(motion[~mask]).max() < 1e-12
    quiet = simulation.to_raw(["evoked", "noise"], annotate_artifacts=True)
    assert not any(name.startswith("BAD") for name in quiet.annotations.description)


def test_noise_follows_a_templates_intensities_in_any_unit(motor_raw, motor_forward):
    def noise(factor):
        raw = mne.io.RawArray(factor * motor_raw.get_data(), motor_raw.info)
        simulation = fs.simulate(raw, forward=motor_forward, rng=0)
        return simulation.parameters["noise.channel_sd"]

    assert_allclose(noise(1e4), noise(1))
    dimmed = noise(np.repeat([0.01, 1], [2, 54])[:, None]) / noise(1)
    assert dimmed[0].min() > 8 and dimmed[1:].max() < 1.2


def test_a_part_runs_in_any_field(motor_forward):
    drift = fs.signals.Drift()
    model = fs.Model.preset("pain").replace(noise=drift)
    assert fs.simulate(
        model=model, forward=motor_forward, duration=20
    ).truth.noise.any()


def test_a_simulator_is_frozen(motor_forward):
    simulator = Simulator(forward=motor_forward, duration=20)
    with pytest.raises(AttributeError, match="replace"):
        simulator.model = fs.Model(noise=None)
    quiet = simulator.replace(model=fs.Model(noise=None))
    assert not quiet.draw(0).components["noise"].any()
    assert simulator.draw(0).components["noise"].any()
    assert quiet.forward is simulator.forward


def test_artifact_annotations(motor_forward):
    dropout = fs.signals.Dropout(probability=0.1)
    model = fs.Model(motion=fs.signals.Motion(optode_rate=0.01), noise=dropout)
    simulation = fs.simulate(model=model, forward=motor_forward, duration=60, rng=0)
    table, raw = simulation.artifacts, simulation.to_raw(annotate_artifacts=True)
    spikes = table[table.kind == "spike"]
    marks = raw.annotations[raw.annotations.description == "BAD_spike"]
    assert_allclose(marks.onset, spikes.onset, atol=1e-6)
    assert {name.split()[0] for name in marks.ch_names[0]} == set(
        spikes.channels.iloc[0]
    )
    lost = {channels[0] for channels in table[table.kind == "dropout"].channels}
    assert lost and {name.split()[0] for name in raw.info["bads"]} == lost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activations": {LEFT: "Precentrl_R"}}, "Did you mean 'Precentral_R'"),
        (
            {"activations": {"Taping/Left": "Precentral_R"}},
            "Did you mean 'Tapping/Left'",
        ),
        ({"activations": {LEFT: fs.UnderChannel("S1_D99")}}, "Unknown channel"),
        ({"activations": {LEFT: fs.Sphere((0, 0, 300), 5)}}, "no gray matter"),
        ({"activations": {LEFT: ["Precentral_R", "precentral_r"]}}, "twice"),
        ({"activations": {LEFT: 3}}, "A region is"),
        ({"activations": {"A": "Precentral_R"}, "events": []}, "no events"),
        ({"activations": "Precentral_R"}, "a dict from condition to region"),
        ({"model": "fingertapping"}, "Did you mean 'finger-tapping'"),
        ({"model": None}, "must be a Model"),
        ({"duration": -1}, "duration must be above 0"),
        ({"duration": 0.01}, "less than two samples"),
        ({"duration": 1e9}, "limit"),
        ({"sfreq": 1e6}, "limit"),
        ({"sfreq": 0}, "sfreq must be"),
        ({"rng": -1}, "rng must be"),
        ({"forward": 3}, "make_forward"),
        ({"forward": "f.h5", "unit": "cm"}, "Leave out unit="),
        ({"background": "motor"}, "with samples"),
    ],
)
def test_mistakes_are_refused_before_any_photon(monkeypatch, options, message):
    def trace(*args, **kwargs):
        pytest.fail("Photons would be traced.")

    monkeypatch.setattr("mne_fnirsim.simulation.lighting.make_forward", trace)
    with pytest.raises((ValueError, TypeError), match=message):
        fs.simulate("motor", **options)


def test_bad_activations_are_refused(motor_forward):
    with pytest.raises(ValueError, match="1 µM is 1e-6"):
        fs.Activation("Precentral_R", amplitude=1)
    with pytest.raises(ValueError, match="needs an amplitude"):
        fs.Activation("Precentral_R", at="channel")
    own = fs.Model(response=lambda context, rng: 1e-6 * np.sin(context.times))
    with pytest.raises(ValueError, match="amplitude and hrf need"):
        fs.simulate(activations={LEFT: fs.Activation("Precentral_R", 1e-6)}, model=own)
    truth = fs.simulate(model=own, forward=motor_forward, duration=10).truth
    assert_allclose(truth.cortex[0, 0], 1e-6 * np.sin(truth.time))


def test_the_rules_for_events(motor_forward, clean):
    def hbo(onset, duration):
        events = pd.DataFrame({"onset": onset, "duration": duration, "trial_type": "A"})
        with warnings.catch_warnings(action="ignore"):
            return fs.simulate(
                activations={"A": fs.Activation("Precentral_R", 1e-6)},
                **{"events": events, "duration": 60, "rng": 0},
                **{"model": clean, "forward": motor_forward},
            ).truth.cortex.values[0, 0]

    assert hbo([5], [0]).max() == pytest.approx(1e-6, rel=1e-3)
    assert_array_equal(hbo([5, 5, 70], [4, 4, 4]), hbo([5], [4]))
    assert_allclose(hbo([5, 7], [4, 4]), hbo([5], [4]) + hbo([7], [4]), atol=1e-18)
    middle = (hbo([5], [4]) + hbo([5.1], [4])) / 2
    assert_allclose(hbo([5.05], [4]), middle, atol=5e-10)


def test_mne_nirs_finds_the_activation(tapping, tapping_forward, to_hb):
    pytest.importorskip("mne_nirs")
    from mne_nirs.channels import get_long_channels
    from mne_nirs.experimental_design import make_first_level_design_matrix
    from mne_nirs.statistics import run_glm

    raw = fs.simulate_raw(
        tapping,
        activations={"1": fs.Activation("Precentral_R", 45e-6)},
        # A calm person: large slow waves can mimic a response in twelve blocks.
        model=fs.Model(motion=None)
        .replace(scalp_response=None)
        .update("drift", hbo=2e-7),
        forward=tapping_forward,
        rng=0,
    )
    hb = get_long_channels(to_hb(raw))
    design = make_first_level_design_matrix(hb, stim_dur=10)
    table = run_glm(hb, design).to_dataframe().query("Condition == '1'")
    table.index = table["ch_name"]
    hbo, hbr = (table[table["Chroma"] == chromo] for chromo in ("hbo", "hbr"))
    assert "S7_D9 hbo" in hbo["theta"].nlargest(5)
    assert hbo["t"]["S7_D9 hbo"] > 3 and hbr["t"]["S7_D9 hbr"] < -3

    x = tapping_forward.registration.positions.to_pandas().iloc[:, 0]
    left = [x[name.split("_")[0]] < -15 for name in hbo.index]
    assert sum(left) > 8
    assert hbo["theta"][left].abs().max() < 0.5 * hbo["theta"].max()
