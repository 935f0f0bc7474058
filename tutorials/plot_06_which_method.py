"""
Which motion correction and short-channel method wins
=====================================================

``fs.score`` runs several pipelines on the same simulations, and measures each against
the truth. A pipeline is any function of a Raw.
"""

# %%
# The candidates
# --------------
# Each goes from intensities to haemoglobin, and ends in the same band-pass.

import mne
from mne.preprocessing.nirs import beer_lambert_law, optical_density, tddr
from mne_nirs.channels import get_long_channels
from mne_nirs.experimental_design import make_first_level_design_matrix
from mne_nirs.signal_enhancement import short_channel_regression
from mne_nirs.statistics import run_glm

import mne_fnirsim as fs

mne.set_log_level("WARNING")


def spline_sg(od):
    return od.apply_function(
        fs.validation.spline_sg, channel_wise=False, sfreq=od.info["sfreq"]
    )


def pipeline(*steps):
    def run(raw):
        od = optical_density(raw)
        for step in steps:
            od = step(od)
        haemo = get_long_channels(beer_lambert_law(od, ppf=6))
        return haemo.filter(0.01, 0.3, method="iir")

    return run


pipelines = {
    "nothing": pipeline(),
    "TDDR": pipeline(tddr),
    "spline-SG": pipeline(spline_sg),
    "short": pipeline(short_channel_regression),
    "TDDR + short": pipeline(tddr, short_channel_regression),
}

# %%
# A restless subject
# ------------------
# The answer depends on how much people move, so say how much. ``reference`` sends the
# clean twin through the band-pass too, so that the filter does not count as an error.

model = fs.Model.preset("default")
model = model.replace(motion=model.motion.replace(cap_rate=0.02, size=0.08))
options = {"n": 10, "duration": 180, "sfreq": 4, "rng": 0}
scores = fs.score(pipelines, "motor", model=model, reference=pipeline(), **options)

print(scores.summary.query("type == 'hbo' and metric != 'coverage'").to_string())
fig = scores.plot()

# %%
# The intervals are wide, because subjects differ. But all pipelines saw the same
# subjects, so their paired difference is much sharper. A difference in ``rmse`` whose
# whole interval is below zero is a gain.

for name in list(pipelines)[1:]:
    gain = scores.difference(name, "nothing").query(
        "type == 'hbo' and metric == 'rmse'"
    )
    value, low, high = 1e6 * gain[["value", "low", "high"]].iloc[0]
    print(f"{name:13} {value:+.2f} µM ({low:+.2f} to {high:+.2f})")

# %%
# Is the statistic honest?
# ------------------------
# A pipeline that returns a statistic for each channel also gets every run without its
# cortical response. An honest test at p < 0.05 then finds 5 % of the channels.


def glm(noise_model):
    def run(raw):
        haemo = get_long_channels(beer_lambert_law(optical_density(raw), ppf=6))
        haemo.pick("hbo").resample(1.0)
        design = make_first_level_design_matrix(
            haemo, stim_dur=10.0, drift_model="cosine", high_pass=0.005
        )
        table = run_glm(haemo, design, noise_model=noise_model).to_dataframe()
        return table[table["Condition"] == "Tapping/Left"]

    return run


tests = {"OLS": glm("ols"), "AR(8)": glm("ar8")}
scores = fs.score(tests, "motor", condition="Tapping/Left", **options)
print(scores.summary.query("metric != 'coverage'").round(2).to_string())
fig = scores.plot()

# %%
# Ordinary least squares takes the samples to be independent, and physiology is not. Its
# ``power`` is bought with false positives; ``power_at_alpha`` is the fair comparison.
