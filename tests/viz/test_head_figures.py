import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm

import mne_fnirsim as fs
from mne_fnirsim.viz.mesh import cut


def texts(ax):
    return {text.get_text(): text for text in ax.texts}


def drawn(ax, label):
    return next(item for item in ax.collections if item.get_label() == label)


def on_screen(ax, text):
    return text.get_transform().transform(text.get_position())[0]


def areas(corners):
    x, y = np.moveaxis(corners, 2, 0)
    return np.abs((x * np.roll(y, 1, 1) - y * np.roll(x, 1, 1)).sum(axis=1)) / 2


def slice_of(figure):
    cells = figure.axes[1].collections[0]
    return cells, np.array([path.vertices[:4] for path in cells.get_paths()])


def test_every_optode_is_named_and_no_names_overlap(motor_forward):
    figure = fs.plot_registration(motor_forward)
    figure.draw_without_rendering()
    labels, named = set(motor_forward.registration.probe.labels), set()
    for ax in figure.axes:
        assert "(mm)" in ax.get_xlabel() and "(mm)" in ax.get_ylabel()
        own = {k: v.get_window_extent() for k, v in texts(ax).items() if k in labels}
        assert all(box.count_overlaps(list(own.values())) == 1 for box in own.values())
        named |= set(own)
    assert named == labels


@pytest.mark.parametrize("view, left_first", [("top", True), ("front", False)])
def test_left_is_marked_on_the_side_of_c3(motor_forward, view, left_first):
    (ax,) = fs.plot_registration(motor_forward.registration, views=view).axes
    at = {name: on_screen(ax, text) for name, text in texts(ax).items()}
    assert (at["Left"] < at["Right"]) == left_first
    c3, c4 = (ax.transData.transform((x, 0))[0] for x in (-65, 65))
    assert (c3 < c4) == left_first


def test_a_side_view_shows_only_its_own_optodes(motor_forward):
    (ax,) = fs.plot_registration(motor_forward, views="left").axes
    sources = motor_forward.registration.positions.sel(label=["S1", "S2", "S3", "S4"])
    np.testing.assert_allclose(drawn(ax, "Source").get_offsets(), sources[:, 1:])
    assert len(drawn(ax, "Short channel").get_segments()) == 4
    assert len(drawn(ax, "Long channel").get_segments()) == 10
    assert ax.xaxis_inverted()  # the nose points left


def test_a_cut_covers_a_slab_once_and_finds_its_layers(slab_forward):
    head, basis = slab_forward.head, np.eye(3)[[0, 2]]
    for y in (1.3, 0.0):  # between nodes, and through them
        elements, corners, borders = cut(head, np.array([0, y, 0]), basis)
        by_tissue = np.bincount(head.tissues[elements], areas(corners))
        np.testing.assert_allclose(by_tissue[[1, 2, 4]], [480, 480, 2880])
        level = borders[np.ptp(borders[..., 1], axis=1) < 1e-9]
        level = level[np.ptp(level[..., 0], axis=1) > 1e-9]
        assert set(level[:, 0, 1].round(6)) == {0, -4, -8, -32}


def test_the_slice_shows_the_jacobian_per_volume(slab_forward):
    figure = fs.plot_sensitivity(slab_forward, "S1_D2", wavelength=780)
    cells, corners = slice_of(figure)
    jacobian = slab_forward.get_jacobian("S1_D2").sel(wavelength=780).to_numpy()[0]
    values = np.asarray(cells.get_array())
    assert np.isin(values, jacobian / slab_forward.head.volumes).all()
    x, depth = np.average(corners.mean(axis=1), axis=0, weights=values * areas(corners))
    assert x == pytest.approx(12.5, abs=2) and 2 < depth < 9
    assert isinstance(cells.norm, LogNorm)
    assert "mm / mm³" in figure.axes[1].child_axes[0].get_ylabel()
    assert "S1_D2 at 780 nm" in figure.axes[0].get_title()


def test_the_density_does_not_depend_on_the_mesh(slab_forward, on_slab):
    means = []
    for forward in (slab_forward, on_slab(spacing=2)):  # 8 times the elements
        cells, corners = slice_of(fs.plot_sensitivity(forward, "S1_D2"))
        means.append(np.average(cells.get_array(), weights=areas(corners)))
    assert means[0] == pytest.approx(means[1], rel=0.3)


def test_the_cortex_is_coloured_under_the_channel(motor_forward):
    _, ax = plt.subplots()
    assert fs.plot_sensitivity(motor_forward, "S1_D1", view="top", axes=ax) is ax.figure
    cortex = next(item for item in ax.collections if isinstance(item, PolyCollection))
    coloured = np.flatnonzero(np.ptp(cortex.get_facecolor()[:, :3], axis=1) > 0.05)
    places = np.array([cortex.get_paths()[k].vertices[0] for k in coloured])
    middle = motor_forward.registration.positions.sel(label=["S1", "D1"]).mean("label")
    assert np.linalg.norm(np.median(places, axis=0) - middle[:2].to_numpy()) < 20
    assert (places[:, 0] < 0).all()


def test_a_dark_pair_says_so(slab_forward):
    assert "Dark: no light" in texts(fs.plot_sensitivity(slab_forward, "S1_D3").axes[0])


def test_a_head_without_a_brain(on_slab):
    forward = on_slab(layers=[("scalp", None)])
    assert "Surface" in fs.plot_sensitivity(forward).axes[0].get_title()
    assert fs.region_coverage(forward).empty
    assert "No channel reaches gray matter" in texts(fs.plot_regions(forward).axes[0])


def test_coverage_predicts_what_beer_lambert_recovers(motor_forward):
    row = fs.region_coverage(motor_forward).loc["Precentral_L"]
    seen = fs.Activation("Precentral_L", amplitude=1e-6, at="channel")
    sim = fs.simulate(forward=motor_forward, activations={"Tapping/Right": seen}, rng=0)
    key = "response.Tapping/Right.Precentral_L"
    assert row["channel"] == sim.parameters[f"{key}.channel"]
    fraction = 1e-6 / sim.parameters[f"{key}.amplitude"]
    assert row["recovered"] == pytest.approx(fraction, rel=0.2)
    paths = motor_forward.region_pathlength.sel(channel=row["channel"])
    assert row["pathlength"] == pytest.approx(paths.sel(region=row.name).mean().item())


def test_the_bars_are_the_table(motor_forward):
    table = fs.region_coverage(motor_forward)
    assert table["recovered"].is_monotonic_decreasing
    assert not table.index.str.startswith("Occipital").any()
    (ax,) = fs.plot_regions(motor_forward, n_regions=4).axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(table.index[:4])
    widths = [bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose(widths, 100 * table["recovered"][:4])


def test_coverage_without_an_atlas(slab_forward):
    table = fs.region_coverage(slab_forward)
    assert table["channel"].to_dict() == {"gray": "S1_D2"}
    assert fs.region_coverage(slab_forward, max_distance=10).channel.item() == "S1_D1"


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("plot_sensitivity", {"picks": "S9_D9"}, "Unknown channel"),
        ("plot_sensitivity", {"picks": []}, "picks is empty"),
        ("plot_sensitivity", {"wavelength": 760}, "690, 780, 850 nm"),
        ("plot_registration", {"views": "above"}, "Unknown view"),
        ("region_coverage", {"max_distance": 0.045}, "Raise max_distance"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(slab_forward, name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(fs, name)(slab_forward, **options)
    with pytest.raises(TypeError, match="Get one with"):
        getattr(fs, name)("motor")
    assert not plt.get_fignums()
