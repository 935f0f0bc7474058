"""The quick ways of drawing and summing, against the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_fnirsim.signals.context import Artifacts
from mne_fnirsim.signals.run import Run
from mne_fnirsim.signals.spectra import Band, sum_waves, white_noise
from mne_fnirsim.utils.seeds import NamedDraws, as_seed, name_codes

RARE = 1e-5  # the chance that a right generator fails one of these checks


def check_independent_normals(rows):
    assert stats.kstest(rows.ravel(), "norm").pvalue > RARE
    for power in (1, 2):
        r = np.corrcoef(rows**power) - np.eye(len(rows))
        assert np.abs(r).max() < 6 / np.sqrt(rows.shape[1])


def test_white_noise_is_normal_and_independent():
    noise = white_noise(np.random.default_rng(0), 4, 250_001)
    check_independent_normals(noise.astype(float))
    assert 30 < (np.abs(noise) > 4).sum() < 105  # 63 are expected.
    assert white_noise(np.random.default_rng(0), 3, 1).shape == (3, 1)


def test_named_normals_are_independent_over_names_and_over_channels():
    draws, names = NamedDraws.of(as_seed(0)), [f"S{i}_D1" for i in range(20_000)]
    check_independent_normals(draws.normals(names[:6], name_codes(names)).T)
    check_independent_normals(draws.normals(names, name_codes(names[:6])))


@pytest.mark.parametrize("n_times", [300, 6000])
def test_waves_may_be_summed_before_they_become_samples(n_times):
    rng, limits = np.random.default_rng(0), [(0, 0.8, 0.01), (0.2, 0.4, 0.03)]
    bands = [Band.between(*x, 10, n_times) for x in [*limits, (0.1, 0.2, 0.001)]]
    sets = [(b, rng.standard_normal((3, 2 * (b.stop - b.start)))) for b in bands]
    series = list(sum_waves(sets))
    assert len(series) == 2
    assert_allclose(sum(series), sum(b.synthesize(x) for b, x in sets), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_mask_covers_overlapping_artifacts_and_no_more(seed):
    rng, expected = np.random.default_rng(seed), np.zeros((6, 40), bool)
    rows = rng.integers(6, size=(9, 2))
    onsets, lengths = rng.uniform(-3, 22, 9), rng.uniform(0, 8, 9)
    times = np.arange(40) / 2
    for hit, onset, length in zip(rows, onsets, lengths, strict=True):
        expected[hit] |= (times >= onset) & (times < onset + length)
    found = [Artifacts("spike", rows, onsets, lengths, np.ones(9))]
    run = Run(None, {"evoked": np.zeros((3, 2, 40))}, (), None, None, found)
    assert_array_equal(run.artifact_mask(2).reshape(6, 40), expected)
