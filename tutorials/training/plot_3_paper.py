"""
The paper's model, its ablation and its baselines
=================================================

The presets ``"finger-tapping"``, ``"pain"`` and ``"surgical"`` are the model of
Eastmond, Bracher, Intes and Radev, *A High-Fidelity 3D Simulator for Synthetic fNIRS
Data Generation*, with the priors of their three experiments. :doc:`/departures` says
how we read that paper where it leaves a choice.
"""

# %%
# The preset
# ----------
# A preset sets the signal. ``events="model"`` takes its trial design too.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_fnirsim as fs
from mne_fnirsim import validation

mne.set_log_level("WARNING")

print(fs.Model.preset("finger-tapping"))
options = {"events": "model", "duration": 360, "rng": 0}
paper = fs.simulate(
    "motor", model="finger-tapping", activations={"Tapping": "Precentral_R"}, **options
)
best = abs(paper.truth["evoked"]).max(["wavelength", "time"]).idxmax().item()

# %%
# The ablation
# ------------
# One draw, with its parts added one at a time: the haemodynamic response, systemic
# physiology, motion artifacts, and dropouts, which hit few channels.

stages = validation.ablate(paper)
fig, axes = plt.subplots(4, figsize=(8, 7), sharex=True, layout="constrained")
for ax, (name, stage) in zip(axes, stages.items(), strict=True):
    od = 1000 * stage.get_od().sel(channel=best, wavelength=850, time=slice(0, 120))
    ax.plot(od["time"], od, linewidth=0.8)
    ax.set(title=f"{best} at 850 nm: {name}", ylabel="ΔOD × 1000")
label = axes[-1].set_xlabel("Time (s)")

# %%
# The baselines
# -------------
# The paper compares its model with two that have no head. One mixes the same signals by
# a fixed matrix. The other is autoregressive noise with a recording's covariance. The
# default model stands in for that recording here; use your own.

default = fs.simulate("motor", activations={"Tapping": "Precentral_R"}, **options)
recording, active = default.to_raw(), {"Tapping": best}
simulations = {
    "Default model": default,
    "Paper's preset": paper,
    "Jacobian-free": validation.simulate_jacobian_free(
        recording, activations=active, rng=0
    ),
    "Autoregressive": validation.simulate_autoregressive(
        recording, activations=active, rng=0
    ),
}

# %%
# These are two of the paper's measures: the correlations between long channels within a
# trial, and the wavelet spectrum of the short-separation channels.

fig, axes = plt.subplots(1, 4, figsize=(11, 3), sharey=True, layout="constrained")
for ax, (name, simulation) in zip(axes, simulations.items(), strict=True):
    matrix = validation.correlation_matrix(simulation)
    image = ax.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r")
    ax.set(title=name, xlabel="Long channel (number)")
axes[0].set_ylabel("Long channel (number)")
bar = fig.colorbar(image, ax=axes, label="Correlation of ΔHbO")

fig, ax = plt.subplots(layout="constrained")
for name, simulation in simulations.items():
    ax.semilogx(validation.wavelet_spectrum(simulation)[850], label=name)
ax.set(xlabel="Frequency (Hz)", ylabel="Wavelet magnitude (standardized ΔOD)")
legend = ax.legend()

# %%
# The Jacobian-free model puts nearly all of the response into one channel, which stands
# apart as a pale stripe. The autoregressive model copies the recording's correlations,
# and misses its cardiac peak.
#
# In the paper's model one systemic time course drives every channel, so
# short-separation regression removes the physiology perfectly, and a pipeline tested on
# it looks better than it is. Only the motion artifacts, which are independent in each
# channel, bring its correlations down to a realistic level. Without them:

calm = validation.correlation_matrix(stages["with physiology"]).to_numpy()
print(f"Median correlation without artifacts: {np.median(calm):.2f}")

# %%
# Use the presets to reproduce the paper, and the default or a calibrated model to test
# a method.
