"""Studies with groups, and people with heads of their own."""

import mne
import numpy as np
import pandas as pd
import pytest

import mne_fnirsim as fs
from mne_fnirsim.datasets.participants import read_participants

mne_bids = pytest.importorskip("mne_bids")


def table(path):
    return pd.read_csv(path, sep="\t")


@pytest.mark.filterwarnings("ignore")
def test_mne_nirs_recovers_a_group_difference(tmp_path, to_hb):
    mne_nirs = pytest.importorskip("mne_nirs")
    smf = pytest.importorskip("statsmodels.formula.api")
    people = pd.DataFrame(
        {"group": ["control", "patient"] * 5, "age": np.arange(30, 40)}
    )

    def activations(row):
        size = 3e-6 if row.group == "control" else 1e-6
        return {"A": fs.Activation(fs.UnderChannel("S1_D1"), size, "spm", at="channel")}

    montage = fs.make_montage(sfreq=2)
    root = fs.simulate_study(
        montage,
        people,
        tmp_path,
        run_entity=False,
        events={"onset": 10 + 33 * np.arange(18), "duration": 5, "trial_type": "A"},
        activations=activations,
        model=fs.Model().replace(scalp_response=None).update("response", jitter=0),
        forward=fs.make_forward(montage, n_photons=5000),
        rng=0,
    )
    written, rows = table(root / "participants.tsv"), []
    assert list(written.age) == list(people.age)
    for person in written.itertuples():
        path = mne_bids.BIDSPath(person.participant_id[4:], task="simulated", root=root)
        hbo = to_hb(mne_bids.read_raw_bids(path.update(datatype="nirs"))).pick("hbo")
        design = mne_nirs.experimental_design.make_first_level_design_matrix(
            hbo, stim_dur=5, hrf_model="spm"
        )
        glm = mne_nirs.statistics.run_glm(hbo, design).to_dataframe()
        theta = glm.query("Condition == 'A'").theta.item() * design["A"].max()
        rows.append({"group": person.group, "peak": 1e6 * theta})
    fit = smf.ols("peak ~ group", pd.DataFrame(rows)).fit()
    assert fit.params["group[T.patient]"] == pytest.approx(-2, abs=0.45)
    truth = table(root / "derivatives/mne-fnirsim/participants.tsv")
    sizes = truth.groupby("group")["response.A.Under_S1_D1.channel_amplitude"].mean()
    assert list(sizes) == pytest.approx([3e-6, 1e-6])


def test_a_table_on_disk_and_modulation(tmp_path, motor_forward):
    (tmp_path / "p.tsv").write_text("participant_id\trate\nsub-a\t1.5\n007\tn/a\n")

    def model(row):
        return fs.Model().update("pulse", rate=1.0 if np.isnan(row.rate) else row.rate)

    events = {"onset": [2, 9], "duration": 1, "trial_type": "A", "modulation": [3, 0.5]}
    options = {"model": model, "events": events, "forward": motor_forward}
    root = fs.simulate_study("motor", tmp_path / "p.tsv", tmp_path / "s", **options)
    truth = table(root / "derivatives/mne-fnirsim/participants.tsv")
    assert list(truth.participant_id) == ["sub-a", "sub-007"]
    assert list(truth["pulse.rate"]) == [1.5, 1]
    assert list(table(next(root.glob("sub-a/nirs/*events.tsv"))).modulation) == [3, 0.5]
    with pytest.raises(ValueError, match="stands once"):
        fs.simulate_study("motor", {"participant_id": ["a", "A"]}, tmp_path / "t")


@pytest.mark.slow
def test_a_population_in_a_study_a_dataset_and_a_score(tmp_path, to_hb):
    montage = fs.make_montage(head=fs.make_head())
    head = fs.Population(cap_shift=4)
    options = {"head": head, "activations": {"Task": "Precentral_L"}, "rng": 0}
    root = fs.simulate_study(montage, 2, tmp_path, duration=60, **options)
    truth = table(root / "derivatives/mne-fnirsim/participants.tsv")
    for name in ("circumference", "cap_turn_x", "displacement_y"):
        assert truth[f"person.{name}"].nunique() == 2
    data = fs.simulate_dataset(montage, 4, n_subjects=2, rest=False, **options)
    # A study and a dataset with one seed have the same people.
    sizes = data.parameters.sel(parameter="person.circumference")
    np.testing.assert_allclose(sizes, np.tile(truth["person.circumference"], 2))
    seen = data.evoked[:, 0, 1].max("time") / data.cortex[:, 0, 0].max("time")
    assert abs(np.log(seen[0] / seen[1])) > 0.01 > abs(np.log(seen[0] / seen[2]))
    assert fs.score(to_hb, montage, n=2, duration=60, **options).n == 2


@pytest.mark.slow
def test_a_newborn_has_its_montage_and_its_dpf(clean):
    head, seen = fs.make_head(0), fs.Activation("Precentral_R", 1e-6, at="channel")
    options = {"activations": {"Tapping/Left": seen}, "model": clean, "duration": 70}
    simulation = fs.simulate("motor", head=head, **options)
    raw, nirs = simulation.to_raw(), mne.preprocessing.nirs
    assert simulation.forward.head is head and 4 < simulation.ppf < 5.5
    distances = 1e3 * nirs.source_detector_distances(raw.info)[::2]
    np.testing.assert_allclose(distances, simulation.forward.distances, atol=0.5)
    assert distances.max() < 22
    hbo = nirs.beer_lambert_law(nirs.optical_density(raw), simulation.ppf).get_data(
        "hbo"
    )
    assert (hbo - hbo[:, :1]).max() == pytest.approx(1e-6, rel=0.005)
    with pytest.raises(ValueError, match="has its head already"):
        fs.simulate(head=fs.Population(), forward=simulation.forward)


def test_a_participants_table_from_a_spreadsheet(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text("participant_id;group;age;\n01;a, b;4,5;\n02;c;n/a;\n")
    found = read_participants(path)
    assert list(found) == ["participant_id", "group", "age"]
    assert found.iloc[0].tolist() == ["sub-01", "a, b", 4.5]
    # With both marks, the comma may well group thousands, so nothing is guessed.
    path.write_text("participant_id;dose;visits\n01;1,200;2\n02;3.5;1\n")
    found = read_participants(path)
    assert found.dose.tolist() == ["1,200", "3.5"] and found.visits.dtype.kind == "i"
    path.write_text("participant_id,age\n,years\n01,4\n")
    with pytest.raises(ValueError, match="Each participant_id"):
        read_participants(path)
