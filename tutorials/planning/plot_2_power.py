"""
How many subjects does a study need?
====================================

``fs.estimate_power`` takes the analysis that turns one subject's recording into a
number, and tells how often a t-test over a group would find the effect.
"""

# %%
# The effect and the analysis
# ---------------------------
# We expect a modest response: 0.15 µM in the best channel, and different between
# people. The analysis contrasts the two hands in that channel, which takes out the
# systemic change that both evoke.

import mne
import numpy as np
from mne.preprocessing.nirs import beer_lambert_law, optical_density

import mne_fnirsim as fs

mne.set_log_level("WARNING")

size = fs.signals.Normal(0.15e-6, 0.1e-6)
activations = {
    "Tapping/Left": fs.Activation("Precentral_R", size, at="channel"),
    "Tapping/Right": fs.Activation("Precentral_L", size, at="channel"),
}
channel = fs.region_coverage(fs.make_forward("motor")).loc["Precentral_L", "channel"]


def contrast(raw):
    raw.pick([name for name in raw.ch_names if name.startswith(f"{channel} ")])
    hbo = beer_lambert_law(optical_density(raw), ppf=6).get_data("hbo")[0]
    marks, times = raw.annotations, raw.times

    def change(onset):
        during = hbo[(times > onset + 5) & (times < onset + 12)]
        return during.mean() - hbo[(times > onset - 4) & (times < onset)].mean()

    changes = np.array([change(onset) for onset in marks.onset])
    right = marks.description == "Tapping/Right"
    return changes[right].mean() - changes[~right].mean()


# %%
# Power against subjects and trials
# ---------------------------------
# Each subject is simulated once, and studies of every size are drawn from them.

options = {"activations": activations, "duration": 1220, "sfreq": 2, "rng": 0}
table = fs.estimate_power(
    contrast, "motor", n_subjects=[5, 10, 15, 25], n_trials=[5, 20], n=200, **options
)
print(table.round(2).to_string(index=False))
fig = fs.plot_power(table)

enough = table[table["power"] >= 0.8].groupby("n_trials")["n_subjects"].min()
print("\nThe fewest subjects tried that give 80 % power:", enough.to_string(), sep="\n")

# %%
# With 20 trials of each hand, 15 to 25 subjects give 80 % power. With 5 trials, 25 are
# not enough.
#
# The intervals are wide because 200 subjects make only eight studies of 25; raise ``n``
# before you rely on a figure, or on a false-positive rate a little above 0.05. The
# answer holds for the effect that was stated, so try the smallest that would matter.
