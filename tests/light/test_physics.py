"""The Jacobian against diffusion theory, another engine, and other meshes and seeds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_fnirsim as fs
from mne_fnirsim.anatomy import make_slab

LAYERS = {"scalp": 6, "skull": 6, "gray": None}


def total(forward):
    return forward.pathlength.sum("tissue").to_numpy()


def diffusion_pathlength(distance, mua, musp):
    """-d ln(fluence) / d mua in a half space, with an extrapolated boundary."""
    depth, diffusivity = 1 / musp, 1 / (3 * musp)
    beyond = 2 * diffusivity * (1 + 0.493) / (1 - 0.493)
    radii = np.hypot(distance, [depth, depth + 2 * beyond])

    def light(mua):
        return np.subtract(*np.exp(-np.sqrt(mua / diffusivity) * radii) / radii)

    return np.log(light(mua) / light(mua + 1e-6)) / 1e-6


@pytest.mark.parametrize(
    "engine", ["numba", pytest.param("pmmc", marks=pytest.mark.slow)]
)
def test_slab_follows_diffusion_theory(solve, engine, request):
    if engine == "pmmc":
        request.getfixturevalue("pmmc")
    forward = solve(
        20,
        30,
        head=make_slab((100, 80, 45), spacing=3),
        optics={"scalp": {"mua": 0.01, "musp": 1.0}},
        engine=engine,
        n_photons=60_000 if engine == "numba" else 150_000,
    )
    expected = [diffusion_pathlength(d, 0.01, 1.0) for d in (20, 30)]
    assert_allclose(total(forward)[:, 0], expected, rtol=0.07)


def test_error_agrees_with_the_scatter_between_seeds(solve):
    runs = [solve(8, 20, 30, 45, n_photons=4000, rng=seed) for seed in range(24)]
    totals = np.array([total(run) for run in runs])
    stated = np.sqrt(np.mean([run.error**2 for run in runs], axis=0))
    ratio = totals.std(0, ddof=1) / totals.mean(0) / stated
    assert np.all((ratio > 0.6) & (ratio < 1.5))
    assert np.sqrt(np.mean(ratio**2)) == pytest.approx(1, abs=0.2)


def test_photons_are_added_until_the_error_is_reached(solve):
    loose, tight = (solve(8, 45, n_photons=None, max_error=e) for e in (0.05, 0.012))
    assert loose.error.max() > 0.012 >= tight.error.max()
    assert tight.n_photons > loose.n_photons


def test_default_accuracy_on_colin27(motor_forward):
    assert motor_forward.error.max() <= 0.03


def test_forward_scattering_agrees_with_its_isotropic_equivalent(solve):
    plain = solve(25, n_photons=50_000)
    forward = solve(25, n_photons=25_000, scattering="henyey-greenstein")
    assert not np.array_equal(plain.pathlength, forward.pathlength)
    assert_allclose(total(forward), total(plain), rtol=0.07)
    assert_allclose(forward.pathlength, plain.pathlength, rtol=0.2)


def test_mesh_density_does_not_change_amplitudes(solve, line):
    montage, peaks, errors = line(8, 30, wavelengths=(760, 850)), [], []
    for spacing in (3, 2):
        head = make_slab((72, 48, 30), LAYERS, spacing=spacing)
        forward = fs.make_forward(montage, head=head, engine="numba", n_photons=100_000)
        active = fs.Activation(fs.GaussianPatch((0, 0, -14), 20), amplitude=1e-5)
        for model in ("default", "finger-tapping"):
            truth = fs.simulate(
                montage,
                activations={"task": active},
                events={"onset": [5], "duration": [10], "trial_type": ["task"]},
                duration=40,
                model=model,
                forward=forward,
                rng=0,
            ).truth.sel(channel="S1_D2")
            peaks.append([abs(truth[k]).max("time") for k in ("evoked", "physiology")])
        errors.append(forward.error.max())
    # The cortex's share adds about as much error again.
    assert_allclose(peaks[:2], peaks[2:], rtol=3 * np.sqrt(2) * np.hypot(*errors))


def test_pathlength_factor_is_an_adults(motor_forward, colin27):
    nm = np.array([690, 760, 830, 850])
    montage = fs.make_montage(
        ["C3", "AFz", "P4", "O1"], ["C1", "AF1", "P2", "Oz"], wavelengths=nm
    )
    forward = fs.make_forward(montage, engine="numba", n_photons=10_000)
    for model in (forward, motor_forward):
        nm = np.array(model.wavelengths)
        adult = 223.3 + 0.05624 * 25**0.8493 - 5.723e-7 * nm**3
        adult += 0.001245 * nm**2 - 0.9025 * nm
        factor = model.pathlength.sum("tissue") / model.distances
        factor = factor[model.distances > 20].median("channel")
        assert_allclose(factor, adult, rtol=0.2)


def test_far_pairs_are_dark_and_never_nan(solve):
    forward = solve(30, 55, 64, head=make_slab((180, 50, 30), LAYERS, spacing=4))
    assert not forward.dark[:2].any()
    forward = solve(30, 90, head=forward.head)
    assert forward.dark[:, 0].to_numpy().tolist() == [False, True]
    assert not forward.pathlength[1].any()
    assert not forward.get_jacobian(1).any()
    assert forward.error[1] == 1
    assert 0 < forward.transmission[1] < 1e-6 * forward.transmission[0]


def test_a_near_pair_with_no_photons_warns(solve):
    optics = {name: {"mua": 2.0, "musp": 1.0} for name in LAYERS}
    with pytest.warns(UserWarning, match="No photon reached S1_D1"):
        assert solve(44, optics=optics, n_photons=100).dark.all()
