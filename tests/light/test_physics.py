"""The Jacobian against diffusion theory, another engine, and other meshes and seeds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_fnirsim as fs
from mne_fnirsim.anatomy import make_slab
from mne_fnirsim.light.engines import NumbaEngine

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
        n_photons=150_000,
    )
    expected = [diffusion_pathlength(d, 0.01, 1.0) for d in (20, 30)]
    assert_allclose(total(forward)[:, 0], expected, rtol=0.07)


def test_errors_agree_with_the_scatter_between_seeds(solve):
    """The bounds are those of a sample's standard deviation, at odds of 1 in 10,000."""
    head, count = make_slab((100, 70, 36), LAYERS, spacing=5), 60
    options = {"head": head, "wavelengths": (760, 850), "n_photons": 4000, "n_jobs": 1}
    runs = [solve(8, 20, 30, rng=seed, **options).arrays for seed in range(count)]
    paths = np.array([run.pathlength for run in runs])
    for values, name in (paths.sum(3), "error"), (paths[..., 3], "gray_error"):
        stated = np.sqrt(np.mean([getattr(run, name) ** 2 for run in runs], axis=0))
        ratio = values.std(0, ddof=1) / values.mean(0) / stated
        spread = 4 / np.sqrt(2 * (count - 1))
        assert np.abs(np.log(ratio)).max() < 1.1 * spread
        # The three channels are nearly independent, but not their wavelengths.
        assert abs(np.log(ratio).mean()) < spread / np.sqrt(3)
    # One set of paths for both wavelengths steadies their ratio.
    gray = np.log(paths[..., 3])
    assert np.diff(gray).var(0).sum() < 0.7 * gray.var(0).sum()


def test_every_round_brings_new_photons(solve):
    seeds = []

    class Watched(NumbaEngine):
        first, budget = 500, 4000

        def trace(self, head, medium, beam, n_photons, seed):
            seeds.append(seed)
            return super().trace(head, medium, beam, n_photons, seed)

    with pytest.warns(UserWarning, match="budget ran out with errors"):
        forward = solve(20, engine=Watched(), n_photons=None, max_error=0.001)
    assert forward.n_photons == 2 * Watched.budget
    assert len(set(seeds)) == len(seeds) > 4


def test_photons_are_added_until_the_error_is_reached(solve):
    loose, tight = (solve(8, 35, n_photons=None, max_error=e) for e in (0.05, 0.012))
    assert loose.error.max() > 0.012 >= tight.error.max()
    assert tight.n_photons > loose.n_photons


def test_the_gray_error_needs_gray_matter(solve):
    head = make_slab((60, 30, 20), spacing=5)
    assert solve(20, head=head).gray_error == 1
    with pytest.raises(ValueError, match="has no gray matter"):
        solve(20, head=head, n_photons=None, max_gray_error=0.05)


def test_default_accuracy_on_colin27(motor_forward):
    assert motor_forward.error.max() <= 0.03


def test_forward_scattering_agrees_with_its_isotropic_equivalent(solve):
    plain = solve(25, n_photons=50_000)
    forward = solve(25, n_photons=25_000, scattering="henyey-greenstein")
    assert not np.array_equal(plain.pathlength, forward.pathlength)
    error = np.hypot(forward.error, plain.error).item()
    assert_allclose(total(forward), total(plain), rtol=4 * error)
    error = np.hypot(forward.gray_error, plain.gray_error).item()
    assert_allclose(forward.pathlength, plain.pathlength, rtol=4 * error)


def test_mesh_density_does_not_change_amplitudes(line, clean):
    montage, peaks, errors = line(8, 30, wavelengths=(760, 850)), [], []
    for spacing in (3, 2):
        head = make_slab((72, 48, 30), LAYERS, spacing=spacing)
        forward = fs.make_forward(montage, head=head, engine="numba", n_photons=100_000)
        # Not the default physiology: its random field is drawn on the cells that light
        # reaches, so that another mesh or seed gives another draw.
        active = fs.Activation(fs.GaussianPatch((0, 0, -14), 20), amplitude=1e-5)
        truth = fs.simulate(
            montage,
            activations={"task": active},
            events={"onset": [5], "duration": [10], "trial_type": ["task"]},
            duration=40,
            model=clean,
            forward=forward,
            rng=0,
        ).truth.sel(channel="S1_D2")
        superficial = forward.patches("scalp")[1][1].sum(1)
        peaks.append([abs(truth.evoked).max("time"), superficial])
        errors.append(forward.gray_error[1].max())
    assert_allclose(*peaks, rtol=4 * np.hypot(*errors))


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
    head = make_slab((180, 50, 30), LAYERS, spacing=4)
    forward = solve(30, 55, 64, head=head, n_photons=40_000)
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
