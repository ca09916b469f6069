import itertools
import pickle
import re
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import linksim
from scenarios import ChannelFlags

BATCH = ["realization", "user", "antenna"]


def random(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def save(tmp_path):
    def save(array):
        np.save(tmp_path / "h.npy", array)
        return tmp_path / "h.npy"

    return save


@pytest.fixture
def savers(save_v73):
    def hdf5(path, array):
        with h5py.File(path, "w") as file:
            file["H"] = array

    return {
        "plain.npy": np.save,
        "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
        "h.npz": np.savez,
        "h.h5": hdf5,
        "v6.mat": lambda path, array: savemat(path, {"H": array}),
        "v7.mat": lambda path, array: savemat(path, {"s": {"H": array}}, do_compression=True),
        "v73.mat": lambda path, array: save_v73(path, H=array),
    }


def test_any_order_of_axes_gives_the_same_batch(save):
    h = random(6, 5, 3, 4)
    names = "realization", "user", "path", "antenna", "part"
    parts = np.stack([h.real, h.imag], axis=-1)
    for order in itertools.permutations(range(5)):
        path, axes = save(parts.transpose(order)), [names[k] for k in order]
        np.testing.assert_array_equal(linksim.load_channel(path, axes=axes, per_path=True), h)
    np.testing.assert_allclose(linksim.load_channel(path, axes=axes), h.sum(axis=2))


def test_every_format_gives_the_slice_that_numpy_does(tmp_path, savers):
    stored = random(9, 7, 20, 130)  # Rows on both sides of the length at which the reader seeks.
    pick = {"realization": slice(1, 8, 3), "user": range(2, 6), "subcarrier": 77}
    for name, save in savers.items():
        save(tmp_path / name, stored)
        file = linksim.read_channel(tmp_path / name, axes=[*BATCH, "subcarrier"], pick=pick)
        np.testing.assert_array_equal(file.h, stored[1:8:3, 2:6, :, 77], name, strict=True)
        assert (file.realizations, file.users) == (range(1, 8, 3), (2, 3, 4, 5))


@pytest.mark.slow
def test_a_slice_takes_little_memory(tmp_path, savers):
    stored = np.full((64, 32, 2048), 1j)
    for name, save in savers.items():
        save(tmp_path / name, stored)
        tracemalloc.start()
        linksim.load_channel(tmp_path / name, pick={"subcarrier": 5})
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        (tmp_path / name).unlink()
        assert peak < stored.nbytes / 3, name


@pytest.mark.parametrize(
    ("pick", "index"),
    [(3, 3), ("3", 3), (range(3, 4), [3]), ("2..4", [2, 3, 4]), ("2:4", [2, 3]), ("4:", [4, 5])],
)
def test_an_index_gives_a_channel_and_a_range_a_batch(save, pick, index):
    h = random(6, 5, 4)
    loaded = linksim.load_channel(save(h), axes=BATCH, pick={"realization": pick})
    np.testing.assert_array_equal(loaded, h[index], strict=True)


def test_sionnas_batch_axis_holds_realisations(save):
    h = random(6, 5, 4)
    path = save(h.reshape(6, 5, 1, 1, 4, 1, 1))
    np.testing.assert_array_equal(linksim.load_channel(path), h, strict=True)
    np.testing.assert_array_equal(linksim.load_channel(path, pick={"batch": 2}), h[2], strict=True)


def test_axes_of_length_one_may_go_unnamed_or_be_dropped_by_matlab(tmp_path, h, save, refusal):
    loaded = linksim.load_channel(save(h.T.reshape(4, 1, 5)), axes=["antenna", "user"])
    np.testing.assert_array_equal(loaded, h)
    savemat(tmp_path / "h.mat", {"H": h})
    loaded = linksim.load_channel(tmp_path / "h.mat", axes=["user", "antenna", "realization"])
    np.testing.assert_array_equal(loaded, h[None], strict=True)
    assert "names 3 axes, but its array of 5 x 4 has 2" in refusal(tmp_path / "h.mat", axes=BATCH)


def test_receive_antennas_are_kept_only_when_combined(save, refusal):
    h = random(5, 2, 4, 3)
    assert "several antennas, and --combine" in refusal(save(h), last_axis="paths")
    file = linksim.read_channel(save(h), last_axis="paths", combine=True, per_path=True)
    np.testing.assert_array_equal(file.h, h.swapaxes(2, 3))
    assert "2 receive antennas combined" in file.description


@pytest.mark.parametrize("shape", [(6, 4, 8), (6, 2, 4, 8), (3, 6, 2, 4, 8), (6, 2, 2, 4, 3, 5)])
def test_each_line_offered_runs_and_says_what_it_sums(save, refusal, shape):
    path = save(random(*shape))
    lines = re.findall(
        r"--axes ([\w -]+?)( --combine)?(?: --pick ([\w= -]+))? \((.+?)\)(?: or|;)",
        refusal(path),
    )
    assert len(lines) == (4 if len(shape) == 3 else 2)
    for axes, combine, picks, promise in lines:
        flags = ChannelFlags(axes=axes.split(), combine=bool(combine), pick=picks.split())
        description = flags.read(path).description
        assert all(fact in description for fact in promise.split(", "))
        assert ("summed" in description) == ("summed" in promise)


def test_a_realisation_is_small_and_has_its_own_blocked_users(save):
    h = random(500, 5, 4)
    h[:, 1] = h[7, 3] = 0
    file = linksim.read_channel(save(h), axes=BATCH, drop_blocked=True)
    assert (file.blocked, file.realization(6).users) == ((1,), (0, 2, 3, 4))
    one = file.realization(7)
    np.testing.assert_array_equal(one.h, h[7, [0, 2, 4]])
    assert one.for_users("x", [10, 11, 12, 13, 14]).tolist() == [10, 12, 14]
    assert len(pickle.dumps(one)) < h.nbytes / 50
    with pytest.raises(ValueError, match="realisation 7: no power reaches 1 of 3 users"):
        ChannelFlags(axes=BATCH, pick=("user=2..4",)).read(file.path)


@pytest.mark.parametrize("stated", ["halves", "interleaved"])
def test_parts_side_by_side_in_a_binary_array(save, stated):
    h = random(6, 5, 4)
    stored = np.concatenate([h.real, h.imag], axis=-1) if stated == "halves" else h.view(float)
    options = {"axes": ["user", "antenna", "realization"], "complex_columns": stated}
    np.testing.assert_array_equal(
        linksim.load_channel(save(stored.transpose(1, 2, 0)), **options), h
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": ["user", "antenna"]}, "names 2 axes, but its array of 6 x 5 x 4 has 3"),
        ({"axes": ["user", "user", "antenna"]}, "no axis twice"),
        ({"axes": ["realization", "user", "feed"]}, "got 'feed'"),
        ({"axes": ["part", "user", "antenna"]}, "part needs a real array"),
        ({"axes": BATCH, "layout": "antennas-users"}, "leave out --layout"),
        ({"axes": BATCH, "pick": {"realization": "2..6"}}, "=2..6: that axis runs from 0 to 5"),
        ({"axes": BATCH, "pick": {"realization": "4..2"}}, "rising range, got 4..2"),
        ({"axes": BATCH, "pick": {"realization": "last"}}, "a range such as 0..9, got 'last'"),
        ({"axes": BATCH, "combine": True}, "--combine needs an axis of rx-antennas"),
        ({"axes": ["time", "user", "antenna"], "pick": {"time": "0..1"}}, "choose one index"),
        ({"axes": BATCH, "imaginary": "B"}, "--imaginary B needs --variable"),
    ],
)
def test_axes_and_picks_that_do_not_fit(save, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        linksim.load_channel(save(random(6, 5, 4)), **options)


def test_a_bad_entry_is_placed_as_in_the_file(save, refusal):
    h = random(6, 5, 4)
    h[4, 2, 1] = np.nan
    message = refusal(save(h), axes=BATCH, pick={"realization": "3:"})
    assert "realization 4, user 2, antenna 1" in message
