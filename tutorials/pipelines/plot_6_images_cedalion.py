"""
What does the wrong head cost an image?
=======================================

Most image reconstructions use an atlas head, since the participant has had no MRI. Here
one person's head makes the data, and Cedalion reconstructs them twice: with that head,
and with Colin27. This tutorial needs the extra ``[cedalion]``.
"""

# %%
# A dense probe, and a response under it
# --------------------------------------
# Tomography needs channels that overlap. The response is a patch of 20 mm in the left
# motor cortex, given in MNI so that it has a place on any head.

import matplotlib.pyplot as plt
import mne
import numpy as np
import xarray as xr
from cedalion.imagereco.forward_model import ForwardModel, apply_inv_sensitivity
from cedalion.imagereco.solver import pseudo_inverse_stacked

import mne_fnirsim as fs

mne.set_log_level("WARNING")

person = fs.make_head(30, rng=1)
sources = ["FC3", "FC1", "C5", "C3", "C1", "CP3"]
detectors = ["FCC5h", "FCC3h", "FCC1h", "CCP5h", "CCP3h", "C3h", "C5h"]
montage = fs.make_montage(sources, detectors, short=True, sfreq=4, head=person)
forwards = {
    "Own head": fs.make_forward(montage, head=person, max_error=0.05),
    "Colin27": fs.make_forward(montage, max_error=0.05),
}

patch = fs.GaussianPatch((-44, -14, 58), 20, "mni")
onsets = 20 + 30 * np.arange(20) + np.random.default_rng(0).uniform(-4, 4, 20)
experiment = {
    "forward": forwards["Own head"],
    "events": {"onset": onsets, "duration": 10, "trial_type": "Tapping"},
    "activations": {"Tapping": fs.Activation(patch, 30e-6)},
}

# %%
# Reconstruct
# -----------
# ``get_sensitivity()`` is Cedalion's ``Adot``. We average the change of optical density
# over the trials, and invert it for the cortex and the scalp together.


def make_pipeline(forward):
    matrix = forward.get_sensitivity()
    stacked = ForwardModel.compute_stacked_sensitivity(matrix)
    inverse = pseudo_inverse_stacked(stacked, alpha=1e-3, alpha_spatial=1e-3)

    def reconstruct(raw):
        od, lag = -np.log(raw.get_data()), raw.times - onsets[:, None]
        during, before = ((lag >= a) & (lag < b) for a, b in ((6, 12), (-4, 0)))
        change = od[:, during.any(0)].mean(1) - od[:, before.any(0)].mean(1)
        coords = {name: matrix[name].values for name in ("channel", "wavelength")}
        change = xr.DataArray(change.reshape(-1, 2), coords)
        return apply_inv_sensitivity(change, inverse)[0]

    return reconstruct


pipelines = {name: make_pipeline(forward) for name, forward in forwards.items()}
sim = fs.simulate(montage, rng=0, **experiment)
images = {"Truth": sim.get_image(onsets + 9).mean("time")}
images |= {name: run(sim.to_raw()) for name, run in pipelines.items()}

fig, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    head = "colin27" if name == "Colin27" else person
    fs.plot_image(image.sel(chromo="HbO"), head, view="left", axes=ax, show=False)
    ax.set_title(f"{name}: ΔHbO")

# %%
# Score the images
# ----------------
# Made heads share Colin27's vertices, so ``score`` takes both images as they are.

scores = fs.score(pipelines, montage, n=20, rng=0, **experiment)
table = scores.summary.query("type == 'hbo'")
print(table.pivot(index="metric", columns="pipeline", values="value").round(2))
cost = scores.difference("Colin27", "Own head").query("type == 'hbo'")
print("\nColin27 less the own head:", cost.round(2).to_string(index=False), sep="\n")

# %%
# Both images find the patch, at about a fifth of its true amplitude, and on average
# more than a centimetre from its centre: that is the price of regularisation and of
# physiology. The atlas head costs 0.1 of correlation, and adds no error of localisation
# that 20 runs can show. It is a mild case, since a made head has Colin27's folds and a
# real one does not.
