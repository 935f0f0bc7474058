"""
A first simulation
==================

Simulate a finger-tapping recording, preprocess it with MNE as you would a real one, and
compare the result with what happened in the cortex.
"""

# %%
# One call gives a ``Raw``
# ------------------------
# ``"motor"`` is a built-in montage that comes with a block design. ``activations`` says
# which region responds to which condition, and ``rng`` makes the result repeatable.
#
# The first call traces photons through the Colin27 head. The result is cached, so later
# calls with this montage are fast.

import matplotlib.pyplot as plt
import mne
from mne.preprocessing.nirs import beer_lambert_law, optical_density

import mne_fnirsim as fs

mne.set_log_level("WARNING")  # this governs mne-fnirsim's messages too

activations = {"Tapping/Left": "Precentral_R", "Tapping/Right": "Precentral_L"}
raw = fs.simulate_raw("motor", activations=activations, duration=600, rng=0)
print(raw)
print(raw.annotations)
print(raw.copy().pick("misc").ch_names)

# %%
# The fNIRS channels hold light intensities, as a device records them. The ``misc``
# channels after them hold the truth: ΔHbO and ΔHbR in each active region, in molar.
#
# .. warning::
#
#    MNE-NIRS's ``run_glm`` and ``write_raw_snirf`` refuse the truth channels. Call
#    ``data, truth = fs.split_truth(raw)`` before them.
#
# What the recording is made of
# -----------------------------
# :func:`~mne_fnirsim.simulate` takes the same arguments, and keeps everything: the
# recording, each of its components, every artifact and every value that was drawn.

sim = fs.simulate("motor", activations=activations, duration=600, rng=0)
print(sim)
print(f"Heart rate: {60 * sim.parameters['pulse.rate']:.0f} beats a minute")
print(sim.artifacts[["kind", "onset", "duration", "size"]].head().round(3))

fig = fs.plot_simulation(sim, tmax=240)

# %%
# The four components are changes of optical density (ΔOD), and add up to the bottom
# panel. This channel lies over one hemisphere, so it responds to one hand only.
#
# Where the light goes
# --------------------
# The simulation holds its forward model, which knows where the optodes sit and how far
# each channel's light travels in each part of the head.

fig = fs.plot_registration(sim)

# %%
fig = fs.plot_sensitivity(sim, "S1_D1")
print(sim.forward.pathlength.sel(channel="S1_D1").to_pandas().round(1))  # mm

# %%
# Most of the path lies in the scalp and the skull. That is why the scalp's physiology
# is so large in fNIRS, and why a channel shows only a small part of a cortical change.
#
# Preprocess as usual
# -------------------
# ``to_raw(["evoked"])`` gives a clean twin: the same recording with nothing but the
# response. Send both through one pipeline, and the twin shows the best that the
# pipeline could have given.


def average(raw):
    haemo = beer_lambert_law(optical_density(raw), ppf=6)
    haemo.filter(0.01, 0.3, h_trans_bandwidth=0.1)
    events, event_id = mne.events_from_annotations(haemo)
    epochs = mne.Epochs(haemo, events, event_id, tmin=-5, tmax=25)
    return epochs["Tapping/Right"].average()


measured, clean = average(sim.to_raw()), average(sim.to_raw(["evoked"]))
best = fs.region_coverage(sim).loc["Precentral_L", "channel"]

fig, ax = plt.subplots(layout="constrained")
for chromo, color in (("hbo", "tab:red"), ("hbr", "tab:blue")):
    for evoked, name, style in ((measured, "measured", "-"), (clean, "clean", "--")):
        values = 1e6 * evoked.get_data(f"{best} {chromo}")[0]
        ax.plot(evoked.times, values, style, color=color, label=f"{chromo}, {name}")
ax.set(xlabel="Time from the onset (s)", ylabel="Change (µM)")
ax.set_title(f"Tapping/Right in {best}, mean of {measured.nave} trials")
ax.legend()

cortex = sim.parameters["response.Tapping/Right.Precentral_L.amplitude"]
channel = clean.get_data(f"{best} hbo").max()
print(f"Peak ΔHbO in the cortex: {1e6 * cortex:.1f} µM")
print(f"In the clean channel: {1e6 * channel:.2f} µM, or {channel / cortex:.1%} of it")

# %%
# The measured average is far from the clean one. The task also changes blood pressure
# and the scalp's blood flow, and nine trials do not average the slow waves out. The
# tutorials on pipelines remove much of both with the short-separation channels.
#
# The modified Beer-Lambert law spreads the change over the whole path, of which the
# active cortex is only a few mm: the partial-volume effect. So to score a pipeline's
# amplitudes, compare with the clean twin, and not with the cortex.
#
# Change the model
# ----------------
# A :class:`~mne_fnirsim.Model` holds the parts of the signal and their priors, from
# which each simulation draws a subject. Here is one with a child's heart rate and no
# motion.

model = fs.Model.preset("default").replace(motion=None).update("pulse", rate=1.7)
fig = fs.plot_model(model)

child = fs.simulate("motor", model=model, rng=0)
print(child)
