"""
Calibrating to a recording
==========================

The default model is a typical adult on a typical device. ``fs.calibrate`` fits the
model to yours, and ``fs.compare`` checks the result.
"""

# %%
# A recording
# -----------
# Use your own here: ``recording = mne.io.read_raw_snirf(path)``. To run offline, we
# simulate a subject with a fast heart and strong Mayer waves. That also lets us see
# whether the fit finds them.

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_fnirsim as fs

mne.set_log_level("WARNING")

default = fs.Model.preset("default")
subject = default.replace(
    pulse=default["pulse"].replace(rate=1.45, hbo=0.2e-6),
    mayer=default["mayer"].replace(frequency=0.08, hbo=0.5e-6),
)
hidden = fs.simulate("motor", model=subject, duration=480, rng=0)
recording = hidden.to_raw()

# %%
# Fit
# ---
# The result is a ``Model`` like any other. It holds parameters, and none of the
# recording's samples. ``model.save("subject.json")`` writes it as readable JSON.

model = fs.calibrate(recording)
simulation = fs.simulate(recording, model=model, rng=1)

names = ["pulse.rate", "pulse.hbo", "mayer.frequency", "mayer.hbo"]
drawn = {"true": hidden.parameters, "calibrated": simulation.parameters}
print(pd.DataFrame({k: {name: v[name] for name in names} for k, v in drawn.items()}))

# %%
# Look first
# ----------

versions = {
    "Recording": recording,
    "Calibrated": simulation.to_raw(),
    "Default model": fs.simulate(recording, rng=1).to_raw(),
}
fig, axes = plt.subplots(3, sharex=True, sharey=True, layout="constrained")
for ax, (name, raw) in zip(axes, versions.items(), strict=True):
    od = mne.preprocessing.nirs.optical_density(raw).crop(100, 150)
    trace = 1000 * od.get_data(od.ch_names[1])[0]
    ax.plot(od.times, trace - trace.mean(), linewidth=0.8)
    ax.set(title=f"{name}, {od.ch_names[1]} nm", ylabel="ΔOD × 1000")
label = axes[-1].set_xlabel("Time (s)")

# %%
# Then measure
# ------------
# The strictest check is a classifier that tries to tell windows of the two apart. An
# AUC of 0.5 means that it cannot.

comparison = fs.compare(recording, simulation)
print(comparison)
untuned = fs.validation.classifier_auc(recording, versions["Default model"])
print(f"\nFor the default model, the AUC is {untuned:.2f}.")

# %%
# ``comparison.save("report.html")`` writes the table and its figures to one file. A
# simulated subject is an easy case; the manual has the figures for real recordings.
#
# From subjects to a population
# -----------------------------
# ``fs.pool_models`` turns several subjects' models into priors. Each simulation with
# the pooled model is a new subject, from the same population.

others = [fs.calibrate(fs.simulate(duration=240, rng=k).to_raw()) for k in (2, 3)]
population = fs.pool_models([model, *others])
print(population["pulse"].rate)
