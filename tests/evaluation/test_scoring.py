import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from mne.preprocessing import nirs
from scipy import stats

import mne_fnirsim as fs
from mne_fnirsim.evaluation import bootstrap as statistics

REGIONS = {"Tapping/Left": "Precentral_R", "Tapping/Right": "Precentral_L"}


def plain(raw):
    return nirs.beer_lambert_law(nirs.optical_density(raw), ppf=6)


def pairs(raw):
    return list(dict.fromkeys(name.split()[0] for name in raw.ch_names))


def row(table, metric, kind="hbo"):
    (index,) = table.index[(table.metric == metric) & (table.type == kind)]
    return table.loc[index]


@pytest.fixture(scope="module")
def options(motor_forward):
    return {"forward": motor_forward, "duration": 120, "rng": 0}


def test_short_channel_regression_helps(options):
    enhancement = pytest.importorskip("mne_nirs.signal_enhancement")

    def regressed(raw):
        od = enhancement.short_channel_regression(nirs.optical_density(raw))
        return nirs.beer_lambert_law(od, ppf=6)

    model = fs.Model().replace(motion=None)
    scores = fs.score({"plain": plain, "short": regressed}, n=8, model=model, **options)
    assert row(scores.difference("short", "plain"), "rmse").high < 0


def test_tddr_helps(options):
    def repaired(raw):
        return nirs.beer_lambert_law(nirs.tddr(nirs.optical_density(raw)), ppf=6)

    def shifts(context, rng):
        onsets = rng.uniform(10, 110, (context.shape[0], 1, 1))
        return rng.normal(0, 0.2, onsets.shape) * (context.times > onsets)

    model = fs.Model().replace(motion=(fs.Model().motion, shifts))
    scores = fs.score({"plain": plain, "tddr": repaired}, n=6, model=model, **options)
    assert row(scores.difference("tddr", "plain"), "rmse").high < 0


def test_ols_has_too_many_false_positives(options):
    mne_nirs = pytest.importorskip("mne_nirs")

    def ols(raw):
        haemo = plain(raw).pick("hbo")
        design = mne_nirs.experimental_design.make_first_level_design_matrix(
            haemo, stim_dur=10, drift_model="polynomial"
        )
        table = mne_nirs.statistics.run_glm(haemo, design, "ols").to_dataframe()
        return table[table.Condition == "Tapping/Left"]

    scores = fs.score(ols, n=6, condition="Tapping/Left", **options)
    assert row(scores.summary, "false_positive_rate").low > 0.2
    assert len(scores.plot(show=False).axes) == 7
    plt.close("all")


def test_without_noise_the_plain_pipeline_is_perfect(options, clean_model):
    pipelines = {
        "plain": plain,
        "od": lambda raw: raw,
        "cropped": lambda raw: plain(raw).crop(20, 100).pick("hbo"),
        "resampled": lambda raw: plain(raw.crop(3)).resample(2, method="polyphase"),
        "flat": lambda raw: plain(raw).apply_function(lambda x: 0 * x),
    }
    scores = fs.score(pipelines, n=2, model=clean_model, **options)
    values = scores.summary.set_index(["pipeline", "type", "metric"]).value
    for name, kind in [("plain", "hbr"), ("od", "od 760"), ("cropped", "hbo")]:
        assert values[name, kind, "rmse"] < 1e-14
        assert values[name, kind, "correlation"] == pytest.approx(1)
    assert values["resampled", "hbo", "correlation"] > 0.99
    assert values["flat", "hbo", "rmse"] > 1e-8
    assert values["flat", "hbo", "correlation"] == 0
    assert "2 runs" in repr(scores) and "rmse" in scores._repr_html_()


@pytest.fixture(scope="module")
def clean_model():
    return fs.Model(physiology=None, motion=None, noise=None)


def test_flagging_every_channel_and_tossing_a_coin(options, clean_model):
    rng = np.random.default_rng(0)
    pipelines = {
        "everywhere": lambda raw: np.ptp(raw.get_data(), axis=1)[::2] > 0,
        "p": lambda raw: dict(zip(pairs(raw), rng.random(28), strict=True)),
        "z": lambda raw: rng.standard_normal(28),
        "one": lambda raw: pd.Series({pairs(raw)[0]: 9.0}),
    }
    scores = fs.score(pipelines, n=100, model=clean_model, **options | {"duration": 70})
    table = scores.to_dataframe().set_index(["pipeline", "metric"])
    assert table.value["everywhere", "auc"] == table.value["everywhere", "power"] == 1
    assert table.value["everywhere", "false_positive_rate"] == 0
    assert table.value["everywhere", "inactive_detection_rate"] == 1
    assert table.value["everywhere", "peak_distance"] > 20
    assert 0 < table.high["everywhere", "false_positive_rate"] < 0.1
    assert table.value["one", "power"] < 0.6 and table.value["one", "coverage"] < 0.1
    for name in "pz":
        assert table.value[name, "false_positive_rate"] == pytest.approx(0.05, abs=0.02)
        assert table.value[name, "auc"] == pytest.approx(0.5, abs=0.06)
        curve = scores.roc[scores.roc.pipeline == name]
        area = np.trapezoid(curve.true_positive_rate, curve.false_positive_rate)
        assert area == pytest.approx(table.value[name, "auc"])


@pytest.mark.parametrize(("condition", "side"), [("Left", 1), ("Right", -1)])
def test_an_oracle_finds_the_place(options, clean, motor_forward, condition, side):
    def change(raw):
        hbo = plain(raw).pick("hbo")
        onset = hbo.annotations.onset[hbo.annotations.description == name][0]
        data = hbo.get_data(tmin=onset, tmax=onset + 15)
        sizes = np.ptp(data, axis=1) * (np.ptp(data) > 1e-9)
        return sizes / (sizes.max() or 1)

    name = f"Tapping/{condition}"
    events = {"onset": [10, 60], "duration": 8, "trial_type": list(REGIONS)}
    options = options | {"events": events, "activations": REGIONS, "model": clean}
    # The oracle sees HbO, and activity goes by pathlength: their borders differ a bit.
    pipelines = {
        "bold": lambda raw: change(raw) / 0.2,
        "shy": lambda raw: change(raw) / 0.45,
    }
    scores = fs.score(
        pipelines, n=2, condition=name, statistic="greater", threshold=1, **options
    )
    values = scores.summary.set_index(["pipeline", "metric"]).value
    assert values["bold", "power"] == values["bold", "auc"] == 1
    assert (
        values["shy", "inactive_detection_rate"] == values["shy", "peak_distance"] == 0
    )
    x = motor_forward.registration.positions.to_pandas().iloc[:, 0]
    active = scores.channels.query("active").channel.unique()
    assert 1 < len(active) < 10
    assert all(side * x[pair.split("_")[0]] > 0 for pair in active)


def test_rmse_and_correlation_are_those_of_the_error(options, clean):
    def spoilt(raw):
        wave = 1e-7 * np.sqrt(2) * np.sin(2 * np.pi * raw.times)
        return plain(raw).apply_function(lambda x: x + wave)

    runs = fs.score(spoilt, n=2, model=clean, **options).runs
    np.testing.assert_allclose(runs.rmse, 1e-7, rtol=1e-6)
    assert 0.5 < runs.correlation.max() < 0.99


def test_power_at_alpha_is_that_of_the_normal_distribution():
    rng = np.random.default_rng(0)
    active, null = rng.normal(2, 1, (200, 50)), rng.normal(0, 1, (200, 100))
    power = statistics.power_at(0.05, active, null, np.ones((1, 200)))
    assert power == pytest.approx(stats.norm.sf(stats.norm.isf(0.05) - 2), abs=0.025)


def test_weighted_auc_is_that_of_the_resampled_runs():
    metrics = pytest.importorskip("sklearn.metrics")
    rng, weights = np.random.default_rng(0), statistics.resample(7)[:4]
    active, null = rng.normal(1, 1, (7, 3)).round(), rng.normal(0, 1, (7, 9)).round()
    for w, area in zip(weights, statistics.auc(active, null, weights), strict=True):
        a, b = (x.repeat(w.astype(int), axis=0).ravel() for x in (active, null))
        labels = np.arange(len(a) + len(b)) < len(a)
        assert area == pytest.approx(metrics.roc_auc_score(labels, np.append(a, b)))


def test_intervals_cover_when_channels_are_correlated():
    rng, weights, covered = np.random.default_rng(0), statistics.resample(12), 0
    for _ in range(400):
        values = rng.normal(size=(12, 1)) + 0.1 * rng.normal(size=(12, 20))
        _, low, high = statistics.interval(statistics.mean(values, weights), 12, False)
        covered += low < 0 < high
    assert 0.91 < covered / 400 < 0.98


def test_rest_gives_false_positives_alone(options):
    scores = fs.score(lambda raw: np.full(56, 3.0), n=2, activations=None, **options)
    assert set(scores.summary.metric) == {"false_positive_rate", "coverage"}


def test_another_ppf_warns(options):
    def small(raw):
        return nirs.beer_lambert_law(nirs.optical_density(raw), ppf=0.1)

    with pytest.warns(RuntimeWarning, match="60 times"):
        fs.score(small, n=2, **options)


@pytest.mark.parametrize(
    ("pipeline", "error", "message"),
    [
        ("tddr", TypeError, "must be a function"),
        (lambda raw: None, TypeError, "NoneType came back"),
        (lambda raw: np.zeros(3), ValueError, "28 pairs"),
        (lambda raw: {"Cz": 1}, ValueError, "no channel 'Cz'"),
        (lambda raw: pd.Series(1, ["S1_D1"] * 2), ValueError, "one contrast"),
        (
            lambda raw: mne.io.RawArray(raw[:][0], raw.info, 99),
            ValueError,
            "first_samp",
        ),
    ],
)
def test_bad_pipelines(options, pipeline, error, message):
    with pytest.raises(error, match=message):
        fs.score(pipeline, n=2, **options)
