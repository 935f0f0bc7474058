from pathlib import Path

import mne
import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_fnirsim as fs
from mne_fnirsim.light import extinction, optical_properties
from mne_fnirsim.light.engines import NumbaEngine
from mne_fnirsim.probe import read_template


def test_every_view_of_the_jacobian_agrees(motor_forward, colin27):
    forward = motor_forward
    assert forward.pathlength.dims == ("channel", "wavelength", "tissue")
    jacobian = forward.get_jacobian([3, forward.channels[0]])
    for code, tissue in enumerate(["scalp", "skull", "csf", "gray", "white"], 1):
        summed = jacobian[..., colin27.tissues == code].sum("element")
        assert_allclose(summed, forward.pathlength.sel(tissue=tissue)[[3, 0]])
    assert_allclose(
        forward.project(colin27.weights("Precentral_L")),
        forward.region_pathlength.sel(region="Precentral_L"),
    )
    centers, patches = forward.patches("gray")
    assert_allclose(patches.sum(2), forward.pathlength.sel(tissue="gray"))
    brightest = centers[patches[0, 0].argmax()]
    ends = forward.registration.positions.sel(label=forward.channels[0].split("_"))
    assert np.linalg.norm(brightest - ends.mean("label")) < 30
    assert forward.pathlength.pint.quantify().pint.to("m").max().pint.magnitude < 0.3


def test_the_tapping_probe_sees_right_motor_cortex(tapping_forward):
    seen = tapping_forward.region_pathlength.sel(region="Precentral_R").mean(
        "wavelength"
    )
    assert "S7_D9" in seen.sortby(-seen).channel[:5]
    assert tapping_forward.error.max() <= 0.03


def test_neither_n_jobs_nor_channel_order_matters(solve, line, slab):
    one = solve(8, 20, 30, wavelengths=(690, 780, 830), n_jobs=1)
    info = line(8, 20, 30, wavelengths=(690, 780, 830))
    shuffled = mne.pick_info(info, [7, 2, 4, 0, 8, 3, 1, 6, 5])
    options = {"head": slab, "engine": "numba", "n_photons": 3000, "cache": False}
    other = fs.make_forward(shuffled, n_jobs=2, **options)
    assert other.channels != one.channels
    assert_array_equal(other.pathlength.sel(channel=list(one.channels)), one.pathlength)
    part = one.select(read_template(mne.pick_info(info, [8, 6, 0, 2])).probe)
    assert_array_equal(part.pathlength, one.pathlength[[2, 0], [0, 2]])
    with pytest.raises(ValueError, match="lacks the template's 760 nm"):
        one.select(read_template(line(8, wavelengths=[760])).probe)
    with pytest.raises(ValueError, match="another montage"):
        one.select(read_template(line(12)).probe)


def test_save_and_read(solve, tmp_path):
    forward, path = solve(), tmp_path / "forward.h5"
    forward.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        forward.save(path)
    read = fs.read_forward(path)
    assert repr(read) == repr(forward)
    assert read.optics.equals(forward.optics)
    assert read.get_jacobian().identical(forward.get_jacobian())
    assert read.error.identical(forward.error)
    assert read.gray_error.identical(forward.gray_error)
    assert read.registration.positions.identical(forward.registration.positions)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ValueError, match="damaged"):
        fs.read_forward(path)


def test_format_1_opens():
    forward = fs.read_forward(Path(__file__).parent / "data" / "forward-1.h5")
    assert (forward.channels, forward.wavelengths) == (("S1_D1",), (760, 850))
    assert_allclose(forward.pathlength.sum("tissue"), [[104.003, 94.316]], rtol=1e-4)
    assert forward.gray_error.isnull().all()


def test_format_2_opens():
    forward = fs.read_forward(Path(__file__).parent / "data" / "forward-2.h5")
    assert_allclose(forward.pathlength.sum("tissue"), [[99.667, 90.751]], rtol=1e-4)
    assert_allclose(forward.gray_error, [[0.0997, 0.1021]], rtol=1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "numbaa"}, "Did you mean 'numba'"),
        ({"n_photons": 0}, "n_photons must be at least"),
        ({"n_photons": 1000.5}, "whole number"),
        ({"max_error": 3}, "max_error must be at most"),
        ({"max_gray_error": 0.05}, "n_photons or max_gray_error"),
        ({"max_gray_error": 5, "n_photons": None}, "max_gray_error must be at most"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
        ({"rng": "x"}, "rng must be"),
        ({"optics": "papr"}, "Did you mean 'paper'"),
        ({"wavelengths": [1064]}, "650 to 950 nm.*optics="),
        ({"optics": {"scalp": {"mua": 0.02, "musp": 1}}}, "has skull and gray"),
        ({"optics": {"scalp": {"mua": -1, "musp": 1}}}, "mua of scalp must be"),
        ({"optics": {"scalp": {"mua": 0.02}}}, "one of musp"),
        ({"optics": optical_properties("default", 760)}, "covers 760 to 760 nm"),
        (
            {"optics": optical_properties("paper", 830).assign(n=[1.4] * 4 + [1.3])},
            "one n for all",
        ),
    ],
)
def test_bad_arguments_trace_no_photon(solve, options, message, monkeypatch):
    monkeypatch.setattr(NumbaEngine, "trace_group", None)
    with pytest.raises(ValueError, match=message):
        solve(**options)


def test_a_registration_on_another_head_is_refused(slab):
    with pytest.raises(ValueError, match="another head"):
        fs.make_forward("motor", head=slab, registration=fs.register("motor"))


def test_paper_optics_read_reduced_coefficients_as_such():
    corrected = optical_properties("paper", [760, 830]).musp
    literal = optical_properties("paper-literal", [760, 830]).musp
    assert_allclose(corrected, [0.82, 0.93, 0.01, 0.8, 4, 0.66, 0.86, 0.01, 0.7, 4.29])
    assert_allclose(corrected / literal, [1, 10, 10, 1, 1, 10, 10, 10, 1, 1])


def test_default_optics_are_smooth_and_pass_through_the_measurements():
    table = optical_properties("default", np.arange(650, 951))
    for name in ("mua", "musp"):
        spectra = table.pivot(index="wavelength", columns="tissue", values=name)
        assert np.abs(np.diff(np.log(spectra), axis=0)).max() < 0.045
    skull = table[table.tissue == "skull"].set_index("wavelength").loc[[690, 830]]
    assert_allclose(skull[["mua", "musp"]], [[0.0101, 1], [0.0136, 0.86]], rtol=0.03)


def test_own_optics_take_units_and_true_scattering():
    per_cm = pint.Quantity(1, "1/cm")
    own = {"Scalp": {"mua": 0.2 * per_cm, "mus": 50 * per_cm, "g": 0.8}}
    assert_allclose(optical_properties(own, 800)[["mua", "musp"]], [[0.02, 1]])
    with pytest.warns(UserWarning, match="look like 1/cm"):
        optical_properties({"scalp": {"mua": 0.2, "musp": 10}}, 800)


def test_extinction_is_the_one_that_mne_inverts():
    info = fs.make_montage()
    distance = 1e3 * mne.preprocessing.nirs.source_detector_distances(info)[0]
    density = 6 * distance * extinction([760, 850]) @ [[1e-6], [-3e-7]]
    raw = mne.io.RawArray(np.exp(-density * [1, -1]), info)
    haemo = mne.preprocessing.nirs.beer_lambert_law(
        mne.preprocessing.nirs.optical_density(raw)
    )
    assert_allclose(-np.diff(haemo.get_data())[:, 0], [2e-6, -6e-7], rtol=1e-3)
    assert_allclose(extinction(800, "wray"), extinction(800), rtol=0.15)
