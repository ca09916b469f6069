import numpy as np
import pytest

import linksim


@pytest.fixture
def save(tmp_path):
    def save(array, **others):
        np.savez(tmp_path / "h.npz", a=array, **others)
        return tmp_path / "h.npz"

    return save


@pytest.fixture
def by_path(h):
    """``[users, antennas, 3]``, with every entry different."""
    return np.stack([h, 0.3j * h[::-1], 0.1 * h[:, ::-1]], axis=-1)


def test_a_column_per_user_used_as_h_hermitian_w(h, save):
    stored, w = h.conj().T, np.array([1, 2j, -3, 1 + 1j])
    channel = linksim.read_channel(save(stored), layout="antennas-users", conjugate=True)
    np.testing.assert_allclose(channel.h @ w, [np.vdot(column, w) for column in stored.T])
    assert "5 users x 4 antennas" in channel.description
    assert "4 x 5 taken as [antenna, user]; conjugated" in channel.description


@pytest.mark.parametrize(
    "shape",
    [(5, 4, 1), (5, 1, 4), (1, 5, 4), (5, 1, 4, 1), (5, 1, 1, 4, 1, 1), (1, 5, 1, 1, 4, 1, 1)],
)
def test_axes_of_length_one_need_no_flag(h, save, shape):
    np.testing.assert_array_equal(linksim.load_channel(save(h.reshape(shape))), h)


@pytest.mark.parametrize("layout", [None, "antennas-users"])
def test_a_vector_is_one_user(h, save, layout):
    np.testing.assert_array_equal(linksim.load_channel(save(h[0]), layout=layout), h[:1])


@pytest.mark.parametrize("tau_shape", [(5, 1, 3), (5, 1, 1, 4, 3)])
def test_sionna_cir_is_known_by_its_delays(by_path, save, tau_shape):
    path = save(by_path.reshape(5, 1, 1, 4, 3, 1), tau=np.zeros(tau_shape))
    summed = linksim.read_channel(path)
    np.testing.assert_allclose(summed.h, by_path.sum(axis=-1))
    assert "3 paths summed (see --per-path)" in summed.description
    apart = linksim.read_channel(path, per_path=True)
    np.testing.assert_array_equal(apart.h, by_path.swapaxes(1, 2))
    assert apart.per_path


@pytest.mark.parametrize(
    ("as_paths", "as_subcarriers"),
    [
        ((5, 4, 3), (5, 4, 3)),
        ((5, 1, 4, 3), (5, 1, 4, 3)),
        ((5, 1, 1, 4, 3, 1), (5, 1, 1, 4, 1, 3)),
    ],
    ids=["plain", "DeepMIMO", "Sionna"],
)
def test_paths_or_subcarriers_is_asked(by_path, save, refusal, as_paths, as_subcarriers):
    for shape in (as_paths, as_subcarriers):
        message = refusal(save(by_path.reshape(shape)))
        assert f"{' x '.join(map(str, shape))} does not say what its axes mean" in message
        assert message.count("--axes ") == (4 if len(shape) == 3 else 2)
    loaded = linksim.load_channel(save(by_path.reshape(as_paths)), last_axis="paths")
    np.testing.assert_allclose(loaded, by_path.sum(axis=-1))
    path = save(by_path.reshape(as_subcarriers))
    assert "--pick subcarrier=0..2" in refusal(path, last_axis="subcarriers")
    np.testing.assert_array_equal(
        linksim.load_channel(path, pick={"subcarrier": 1}), by_path[..., 1]
    )


def test_other_three_axis_forms(h, by_path, save, refusal):
    ours = by_path.swapaxes(1, 2)
    assert "--axes" in refusal(save(ours))
    loaded = linksim.load_channel(save(ours), last_axis="antennas", per_path=True)
    np.testing.assert_array_equal(loaded, ours)
    options = {"last_axis": "paths", "layout": "antennas-users", "per_path": True}
    loaded = linksim.load_channel(save(by_path.swapaxes(0, 1)), **options)
    np.testing.assert_array_equal(loaded, ours)
    stacked = save(np.stack([h.real, h.imag], axis=-1))
    assert "--axes user antenna part" in refusal(stacked)
    np.testing.assert_array_equal(linksim.load_channel(stacked, last_axis="real-imag"), h)


def test_several_transmitters_and_receive_antennas_are_never_mixed(save, refusal):
    cfr = np.arange(5 * 2 * 3 * 4).reshape(5, 2, 3, 4, 1, 1) * (1 + 1j)
    assert "--pick rx-antenna=0..1 transmitter=0..2" in refusal(save(cfr))
    channel = linksim.read_channel(save(cfr), pick={"rx-antenna": 1, "transmitter": 2})
    np.testing.assert_array_equal(channel.h, cfr[:, 1, 2, :, 0, 0])
    assert "rx-antenna 1; transmitter 2" in channel.description


def test_blocked_users_are_named_and_can_be_left_out(h, save, refusal):
    h[[1, 4]] = 0
    kept = linksim.read_channel(save(h))
    assert (kept.blocked, kept.users) == ((1, 4), (0, 1, 2, 3, 4))
    dropped = linksim.read_channel(save(h), drop_blocked=True)
    assert (dropped.blocked, dropped.users) == ((1, 4), (0, 2, 3))
    np.testing.assert_array_equal(dropped.h, h[[0, 2, 3]])
    assert "blocked and left out: users 1, 4" in dropped.description
    assert "every user is blocked" in refusal(save(0 * h), drop_blocked=True)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5, 4), {"per_path": True}, "--per-path needs an axis of paths"),
        ((5, 4), {"last_axis": "paths"}, "--last-axis paths does not fit"),
        ((5, 4), {"last_axis": "real-imag"}, "needs a real array"),
        ((5, 4), {"pick": {"time": 0}}, "--pick time=0: its axes are [user, antenna]"),
        ((5, 4), {"header": True}, "are for text, not NumPy"),
        ((5, 4, 3), {"pick": {"subcarrier": 3}}, "runs from 0 to 2"),
        ((5, 1, 4, 1), {"layout": "antennas-users"}, "is for 2 or 3 axes"),
        ((2, 5, 1, 1, 4, 1, 1), {}, 'out_type="numpy"'),
        ((3,) + (1,) * 7, {}, "more axes than any known layout"),
    ],
)
def test_options_and_shapes_that_do_not_fit(save, refusal, shape, options, message):
    assert message in refusal(save(np.ones(shape)), **options)


@pytest.mark.parametrize(
    "options", [{"layout": "rows"}, {"conjugate": "no"}, {"pick": {"x": 0}}, {"pick": {"time": -1}}]
)
def test_a_bad_argument_is_named(h, save, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}.* must be"):
        linksim.load_channel(save(h), **options)
