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
import numpy as np
from mne.preprocessing.nirs import (
    beer_lambert_law,
    optical_density,
    source_detector_distances,
    tddr,
)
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


def all_short(od):
    """Regress all short-separation channels out of each long one."""
    data, short = od.get_data().T, source_detector_distances(od.info) < 0.015
    x = data[:, short] - data[:, short].mean(axis=0)
    return mne.io.RawArray((data - x @ np.linalg.lstsq(x, data)[0]).T, od.info)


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
    "nearest short": pipeline(short_channel_regression),
    "all short": pipeline(all_short),
    "TDDR + all short": pipeline(tddr, all_short),
}

# %%
# A restless subject
# ------------------
# The answer depends on how much people move, so say how much. ``reference`` sends the
# clean twin through the band-pass too, so that the filter does not count as an error.

model = fs.Model().update("motion", cap_rate=0.03, size=0.08, tail=0.5)
options = {"n": 24, "duration": 180, "sfreq": 4, "rng": 0}
scores = fs.score(pipelines, "motor", model=model, reference=pipeline(), **options)

print(scores.summary.query("type == 'hbo' and metric != 'coverage'").to_string())
fig = scores.plot()

# %%
# All pipelines saw the same subjects, so their paired difference is sharper still than
# their own intervals. A difference in ``rmse`` whose whole interval is below zero is a
# gain.

for name in list(pipelines)[1:]:
    gain = scores.difference(name, "nothing").query(
        "type == 'hbo' and metric == 'rmse'"
    )
    value, low, high = 1e6 * gain[["value", "low", "high"]].iloc[0]
    print(f"{name:17} {value:+.2f} µM ({low:+.2f} to {high:+.2f})")

# %%
# Regression on all short-separation channels wins by far, with a third of the error,
# and TDDR is the better of the two motion corrections. But look at the correlation too:
# that of HbO hardly rises, because the scalp follows the task, and regressing it out
# takes part of the response along. To estimate a response, put the short channels into
# the GLM beside the task.
#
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
