import io

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
import precoders
from linksim import plots

BASELINES = "rzf", "rzf-equal-power", "four-colour"


def drawn(panel, hollow):
    """The points that carry the method's marker."""
    (line,) = (
        line
        for line in panel.lines
        if line.get_marker() == "o" and (line.get_markerfacecolor() == "none") == hollow
    )
    return line.get_xydata().tolist()


@pytest.mark.parametrize("feature", ["color", "marker"])
def test_every_method_looks_different(feature):
    looks = [plots.style(method)[feature] for method in {*precoders.METHODS, *BASELINES, "mine"}]
    assert len(set(looks)) == len(looks)


def test_a_rate_of_zero_is_drawn_at_its_upper_bound():
    _, (panel,) = plots.figure()
    plots.rate_curve(panel, "tb", [0, 1, 2], [0.1, 0, np.nan], [0.05, 0, 0], [0.2, 1e-4, 1])
    assert drawn(panel, hollow=False) == [[0, 0.1]]
    assert drawn(panel, hollow=True) == [[1, 1e-4]]


def test_a_shared_axis_holds_the_points_of_both_panels_and_ignores_deep_theory():
    _, (left, right) = plots.figure(1, 2, sharey=True)
    plots.rate_curve(left, "tb", [0], [1e-6], [1e-7], [1e-5], theory=[1e-30])
    plots.rate_curve(right, "tb", [0], [0.1], [0.05], [0.2])
    bottom, top = left.get_ylim()
    assert 1e-9 <= bottom < 1e-6
    assert top > 0.1


@pytest.mark.parametrize("text", [r"$\broken{$.csv", "a_b^c $5", "_hidden", "\udcff.mat", r"a\$b$"])
def test_any_text_can_be_a_label(text):
    figure, (panel,) = plots.figure()
    panel.set_title(plots.literal(text))
    plots.dots(panel, [text], [1], [0], [2])
    plots.legend(figure, {text: 2}, of=5)
    content = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(content, format="svg")
    shown = text.encode(errors="backslashreplace").decode()
    assert content.getvalue().count(f">{shown}</text>") == 2
    assert f">{shown} (2 of 5 failed)</text>" in content.getvalue()


@pytest.mark.parametrize("count", range(1, 8))
def test_a_grid_has_no_empty_panel(count):
    figure, panels = plots.grid(count, sharex=True)
    assert figure.axes == panels
    assert len(panels) == count


def test_a_labelled_variant_looks_like_its_method_but_not_the_same():
    plain, variant = plots.style("tb"), plots.style("tb (Gaussian part)")
    assert plain.items() < variant.items()


def test_the_axis_follows_theory_below_the_markers_but_not_to_where_it_is_inaccurate():
    _, (panel,) = plots.figure()
    simulated = np.array([[1e-2, np.nan], [5e-3, np.nan], [2e-2, np.nan]])
    plots.rate_curve(panel, "tb", [0, 1], *simulated, theory=[1e-2, 1e-4])
    assert panel.get_ylim()[0] == pytest.approx(2.5e-5)
    plots.rate_curve(panel, "ga", [0, 1], *simulated / 1e5, theory=[1e-7, 1e-15])
    assert panel.get_ylim()[0] == pytest.approx(1e-9)


def marks(panel):
    return np.concatenate([line.get_xydata() for line in panel.lines if line.get_ls() == "None"])


def test_a_steered_beam_has_the_textbook_array_factor():
    _, (panel,) = plots.figure()
    plots.beam_pattern(panel, "tb", 3 * linksim.los_channel(20, 8)[0].conj(), users_deg=[20])
    azimuth, gain_db = panel.lines[0].get_data()
    half_step = (np.sin(np.radians(azimuth)) - np.sin(np.radians(20))) / 2
    factor = 8 * (np.sinc(8 * half_step) / np.sinc(half_step)) ** 2
    assert_allclose(10 ** (gain_db / 10), factor, atol=1e-9)
    assert_allclose(marks(panel), [[20, 10 * np.log10(8)]])


@pytest.mark.parametrize(
    "errors",
    [
        {"phase_std_deg": [1, 5]},
        {"phase_covariance_deg2": 25 * np.eye(32), "estimate_error_db": -3},
    ],
)
def test_errors_fill_a_null_as_a_rayleigh_signal_would(errors):
    _, (panel,) = plots.figure()
    plots.beam_pattern(panel, "tb", np.ones(16), impairments=precoders.Impairments(**errors))
    outline = panel.collections[0].get_paths()[0].vertices
    band = np.sort(10 ** (outline[outline[:, 0] == 30, 1] / 10))
    exact = -np.log([0.95, 0.05]) * np.radians(5) ** 2
    assert_allclose(band, exact, rtol=0.45)  # Three deviations of the lower quantile.


@pytest.mark.parametrize("antennas", [6, (2, 3)])
def test_users_are_marked_at_the_gain_of_their_own_group(antennas):
    users, groups = np.array([[-40, 25], [10, -30], [50, 0]]), [0, 1, 1]
    w = linksim.gaussian_channel(6, 2)
    h = linksim.los_channel(users[:, 0], antennas, elevation_deg=users[:, 1])
    _, (panel,) = plots.figure()
    plots.beam_pattern(panel, "tb", w, antennas, users_deg=users, groups=groups)
    gains_db = 20 * np.log10(abs(h @ w)[range(3), groups] / np.linalg.norm(w))
    assert_allclose(marks(panel)[:, 1], gains_db)
    if antennas == 6:  # A line of antennas has one pattern, on which all users lie.
        on_line = np.interp(marks(panel)[0, 0], *panel.lines[0].get_data())
        assert 10 ** (on_line / 20) == pytest.approx(10 ** (gains_db[0] / 20), abs=0.01)


@pytest.mark.parametrize(
    ("w", "options", "message"),
    [
        (np.ones(5), {"antennas": (2, 2)}, r"w must have shape \[4\]"),
        (np.zeros(4), {}, "some power"),
        (np.ones((4, 2)), {"users_deg": [0, 9]}, "groups must give each user"),
        (np.ones(4), {"users_deg": np.ones((2, 3))}, "users_deg must have shape"),
    ],
)
def test_a_pattern_refuses_what_does_not_fit(w, options, message):
    with pytest.raises(ValueError, match=message):
        plots.beam_pattern(plots.figure()[1][0], "tb", w, **options)


def test_no_line_passes_through_or_over_a_bound():
    _, panel = plots.column()
    rate = linksim.Rate(np.array([9, 0, 2, 0]), np.array(100), [0.04, 0, 0.002, 0], [0.2] * 4)
    plots.rate_curve(panel, "tb", [0, 1, 2, 3], rate)
    (joined,) = (line for line in panel.lines if line.get_linestyle() != "None")
    assert_allclose(joined.get_xydata(), [[0, 0.09], [1, np.nan], [2, 0.02]])
    assert drawn(panel, hollow=True) == [[1, 0.2], [3, 0.2]]


def test_a_column_names_each_method_once_and_tells_them_apart_in_grey():
    figure, panel = plots.column()
    methods = ["non-robust", "GA", "tb", "direct", "mine", "yours"]
    for method in methods:
        plots.rate_curve(panel, method, [0, 1], [0.1, 0], [0.05, 0], [0.2, 1e-4])
        plots.curve(panel, method, [0, 1], [0.2, 0.1], ls=":")
    legend = panel.legend()
    assert [text.get_text() for text in legend.texts] == methods
    assert len({line.get_marker() for line in legend.legend_handles}) == len(methods)
    assert len({line._unscaled_dash_pattern for line in legend.legend_handles}) == len(methods)
    assert figure.get_figwidth() == 3.5


def test_a_pdf_has_no_type_3_font():
    figure, _ = plots.column()
    content = io.BytesIO()
    figure.savefig(content, format="pdf")
    assert b"/FontFile2" in content.getvalue()
    assert b"/Type3" not in content.getvalue()
    assert matplotlib.rcParams["pdf.fonttype"] == 3
