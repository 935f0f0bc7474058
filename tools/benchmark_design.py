"""Time design_montage, and compare its montages with the built-in ones.

    python tools/benchmark_design.py [SLOTS ...]

The light is traced into an empty cache. The montages are judged on forward models of
their own, whose photons the design has not seen.
"""

import os
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import mne_fnirsim as fs
from mne_fnirsim.io.channels import is_long
from mne_fnirsim.probe import MONTAGES, builtin_template
from mne_fnirsim.simulation.scene import TYPICAL_TRANSMISSION


def judge(forward: fs.Forward, regions: list[str]) -> dict[str, float]:
    """Give what the long channels see of some regions, as means over the regions."""
    head, long = forward.head, is_long(forward.arrays.distances)
    light = forward.arrays.transmission[long, -1] / TYPICAL_TRANSMISSION
    noise = forward.arrays.pathlength[long, -1].sum(axis=1) * np.sqrt(1 + 0.1 / light)
    jacobian = forward.get_jacobian(np.flatnonzero(long).tolist()).to_numpy()[:, -1]
    rows = []
    for region in regions:
        inside = head.weights(region) > 0
        paths, volumes = jacobian[:, inside], head.volumes[inside]
        focal = np.linalg.norm(paths / volumes / noise[:, None], axis=0)
        rows.append(
            {
                "best channel, mm": paths.sum(axis=1).max(),
                "all channels, mm": paths.sum(),
                "contrast to noise": 1e6 * np.average(focal, weights=volumes),
                "covered, %": 100 * np.average(focal > 3e-6, weights=volumes),
            }
        )
    return {"channels": long.sum(), **pd.DataFrame(rows).mean()}


def main() -> None:
    """Print a row for each target and montage."""
    rows = {}
    fs.make_forward(fs.make_montage(), cache=False, verbose=False)  # compiles
    with tempfile.TemporaryDirectory() as os.environ["MNE_FNIRSIM_CACHE"]:
        for name in MONTAGES:
            regions = list(builtin_template(name).default_regions.values())
            rows[name, "built-in"] = judge(
                fs.make_forward(name, verbose=False), regions
            )
            for slots in sys.argv[1:] or ("10-10", "10-5"):
                start = time.perf_counter()
                info = fs.design_montage(
                    regions, n_sources=8, n_detectors=8, slots=slots, verbose=False
                )
                seconds = {"design, s": time.perf_counter() - start}
                forward = fs.make_forward(info, verbose=False)
                rows[name, slots] = judge(forward, regions) | seconds
        print(pd.DataFrame(rows).T.round(1).to_string())
        people = {"head": fs.Population(cap_shift=5), "verbose": False}
        for target in (["M1_L", "M1_R"], ["DLPFC_L", "DLPFC_R"]):
            start = time.perf_counter()
            fs.design_montage(target, n_sources=8, n_detectors=8, **people)
            print(f"{target} for a population: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
