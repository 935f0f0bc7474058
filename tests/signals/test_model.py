import dataclasses
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pint
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_fnirsim import signals as sg
from mne_fnirsim.signals.presets import PRESETS

units = pint.UnitRegistry()


@pytest.mark.parametrize("name", PRESETS)
def test_presets_save_print_and_pickle(name, tmp_path):
    model = sg.Model.preset(name.upper())
    model.save(tmp_path / "model.json")
    assert sg.read_model(tmp_path / "model.json") == model
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(FileExistsError):
        model.save(tmp_path / "model.json")
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.motion = None
    assert name in repr(model) and "\n" not in repr(model)
    assert "response.hrf" in str(model) and "response.hrf" in model._repr_html_()


def test_format_2_opens_whole(run):
    path = Path(__file__).parent / "data/model-v2.json"
    model = sg.read_model(path)
    assert model["response"].conditions[0].sites and model.correlations
    assert model.uncertainty.to_data_frame().loc["pulse.rate", "determined"]
    assert json.loads(model.to_json()) == json.loads(path.read_text())
    assert run(model).od().std() > 0


def test_format_1_opens(run):
    model = sg.read_model(Path(__file__).parent / "data/model-v1.json")
    assert model["pulse"].rate == sg.Normal(1.2, 0.1)
    assert model["motion"] == sg.Model.preset("pain").motion
    assert run(model).od().std() > 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 2', '"format_version": 3', "Upgrade"),
        ('"hbr_lag"', '"hbr_lags"', "Did you mean 'hbr_lag'"),
        ('"Pulse"', '"os.system"', "Unknown type"),
        ('"jitter": 0.3', '"jitter": -1', "jitter must be at least 0"),
        ("{", "", "cannot be read as a model"),
    ],
)
def test_bad_files_are_explained(tmp_path, old, new, message):
    (tmp_path / "m.json").write_text(sg.Model().to_json().replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        sg.read_model(tmp_path / "m.json")


def test_parameters_take_quantities_and_distributions(run):
    pulse = sg.Pulse(
        hbo=sg.Uniform(0.1 * units.uM, 300 * units.nM),
        rate=72 / units.minute,
        delay=stats.gamma(2, scale=0.01),
    )
    assert pulse.rate == pytest.approx(1.2)
    assert (pulse.hbo.low, pulse.hbo.high) == pytest.approx((1e-7, 3e-7))
    model = sg.Model(physiology=pulse)
    assert sg.Model.from_json(model.to_json()) == model
    delays = [pulse.draw(seed).delay for seed in range(300)]
    assert stats.kstest(delays, stats.gamma(2, scale=0.01).cdf).pvalue > 1e-3
    assert 1e-7 < run(model).parameters["pulse.hbo"] < 3e-7


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (sg.Uniform(0.1, 0.3), stats.uniform(0.1, 0.2)),
        (sg.LogNormal(0.02, 0.5), stats.lognorm(0.5, scale=0.02)),
        (sg.Exponential(0.02), stats.expon(scale=0.02)),
    ],
)
def test_priors_have_their_distribution(prior, expected):
    part = sg.Pulse(delay=prior)
    drawn = [part.draw(seed).delay for seed in range(1000)]
    assert stats.kstest(drawn, expected.cdf).statistic < 0.07


def test_priors_are_truncated():
    part = sg.MayerWaves(frequency=sg.Normal(0.05, 0.04))
    drawn = [part.draw(seed).frequency for seed in range(500)]
    expected = stats.truncnorm(-0.045 / 0.04, np.inf, 0.05, 0.04)
    assert stats.kstest(drawn, expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sg.Response(amplitude=1), "1 µM is 1e-6"),
        (lambda: sg.Pulse(rate=70), "Pulse.rate must be at most 5 Hz"),
        (lambda: sg.Pulse(rate=sg.Uniform(60, 80)), "must lie between"),
        (lambda: sg.Pulse(rate=stats.norm(70, 5)), "must lie between"),
        (lambda: sg.Pulse(rate=3 * units.mm), "cannot be converted"),
        (lambda: sg.Pulse(rate="fast"), "must be a number"),
        (lambda: sg.Pulse(rate=np.nan), "finite"),
        (lambda: sg.Pulse(harmonics=[1]), "as many phases"),
        (lambda: sg.PaperPhysiology(zeta=(45, 15)), "zeta must be at most"),
        (lambda: sg.PaperPhysiology(nu=0.1), "takes 3 values"),
        (lambda: sg.Uniform(2, 1), "at least 2"),
        (lambda: sg.Trials(conditions=["bad trial"]), "reserves"),
        (lambda: sg.Model.preset("tapping"), "Did you mean 'finger-tapping'"),
        (lambda: sg.Model().replace(moton=None), "Did you mean 'motion'"),
        (lambda: sg.Model(motion=sg.Motion), "Pass an instance"),
        (lambda: sg.Model(motion=False), "or None"),
        (lambda: sg.Model(response=sg.Pulse()), "belongs in physiology"),
        (lambda: sg.Model(response=sg.PeakHRF()), "Response.hrf="),
    ],
)
def test_mistakes_are_refused_at_construction(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_replace_single_parts():
    model = sg.Model().replace(
        pulse=sg.Pulse(rate=1.3), drift=None, scalp_response=sg.ScalpResponse()
    )
    names = [name for slot, name, _ in model.parts() if slot == "physiology"]
    assert names == ["pulse", "breathing", "mayer", "spontaneous", "scalp_response"]
    assert model["pulse"].rate == 1.3
    assert sg.Model.preset("pain").replace(dropout=None).noise is None


def test_changing_one_part_keeps_the_others_of_its_field():
    model = sg.Model(motion=(sg.Motion(size=0.1), sg.Motion(size=0.2)))
    assert "motion_2" in model and "flicker" not in model
    changed = model.update("motion", size=0.3)
    assert [part.size for part in changed.motion] == [0.3, 0.2]
    assert [part.size for part in model.update("motion_2", size=1).motion] == [0.1, 1]
    with pytest.warns(RuntimeWarning, match="motion_2 would be lost"):
        model.replace(motion=model["motion"].replace(size=0.3))


def test_a_users_class_is_saved_and_never_imported(run):
    @dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
    class Hum(sg.Part):
        key, slot = "hum", "noise"
        size: float = sg.parameter(sg.Uniform(1, 2))

        def __call__(self, context, rng):
            return context.draw(self).size

    model = sg.Model(noise=None).replace(hum=Hum())
    read = sg.Model.from_json(text := model.to_json())
    assert read == model and 1 < run(read).components["noise"].mean() < 2
    unknown = text.replace("user.Hum", "user.antigravity.Hum")
    with pytest.raises(ValueError, match="Define or import"):
        sg.Model.from_json(unknown)
    assert "antigravity.Hum" in sg.Model.from_json(unknown, strict=False)
    assert "antigravity" not in sys.modules


def test_parts_have_streams_of_their_own(run):
    def first(context, rng):
        context.record("run", rng.random())
        context.record("subject", context.subject_rng.random())
        context.record("named", context.channel_normals("gain")[0])
        return 0

    drawn = run(physiology=(first, first), noise=first).parameters
    assert len(set(drawn.values())) == len(drawn) == 9


@pytest.mark.parametrize("name", ["default", "finger-tapping"])
def test_turning_a_part_off_leaves_the_other_draws(run, name):
    model = sg.Model.preset(name)
    full = run(model, duration=300)
    for slot, key, _ in model.parts():
        less = run(model.replace(**{key: None}), duration=300)
        assert less.parameters.keys() == {
            k for k in full.parameters if not k.startswith(f"{key}.")
        }
        for k, value in less.parameters.items():
            assert_array_equal(value, full.parameters[k])
        # The paper scales its artifacts by the signal under them.
        same = ["evoked", "physiology"] + ["motion", "noise"] * (name == "default")
        for component in set(same) - {slot.replace("response", "evoked")}:
            assert_array_equal(less.components[component], full.components[component])


def test_parts_in_a_tuple_add_up(run):
    parts = sg.Model().replace(pulse=None).physiology
    total = sum(run(physiology=part).components["physiology"] for part in parts)
    # Waves are summed in single precision.
    assert_allclose(run(physiology=parts).components["physiology"], total, atol=1e-6)


def test_every_kind_of_seed_repeats(run):
    model = sg.Model()
    for make in (int, np.int64, np.random.default_rng, np.random.SeedSequence):
        assert_array_equal(run(model, rng=make(3)).od(), run(model, rng=make(3)).od())
    shared, (a, b) = np.random.default_rng(0), np.random.SeedSequence(0).spawn(2)
    for first, second in ((None, None), (shared, shared), (a, b)):
        assert (run(model, rng=first).od() != run(model, rng=second).od()).all()
    with pytest.raises(TypeError, match="rng must be"):
        run(model, rng=0.5)


def test_a_subject_keeps_its_parameters_over_runs(run):
    one, two = (run(sg.Model(), rng=rng, subject=7) for rng in (1, 2))
    for key in ("pulse.rate", "response.task.A.hrf.peak", "noise.channel_sd"):
        assert_array_equal(one.parameters[key], two.parameters[key])
    assert (one.components["physiology"] != two.components["physiology"]).all()


def test_a_users_callable(run, tmp_path):
    def cough(context, rng):
        onset = rng.uniform(10, 20)
        context.record("onset", onset)
        context.add_artifact("cough", [0, 1], onset, 1.0, 0.1)
        return 0.1 * (np.abs(context.times - onset - 0.5) < 0.5)

    result = run(motion=cough)
    assert 10 < result.parameters["cough.onset"] < 20
    assert result.components["motion"].sum() == pytest.approx(20 * 10 * 0.1)
    assert result.artifact_mask(10).sum() == 4 * 10
    with pytest.raises(ValueError, match="your own cough"):
        sg.Model(motion=cough).save(tmp_path / "m.json")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match=r"shape \(10, 2, 600\)"):
        run(noise=lambda context, rng: np.zeros(7))
    with pytest.raises(ValueError, match="finite"):
        run(noise=lambda context, rng: np.nan)
    huge = run(physiology=lambda context, rng: 1e4 * np.sin(context.times))
    assert np.isfinite(huge.intensity()).all() and huge.intensity().min() > 0
