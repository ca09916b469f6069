import tracemalloc
from functools import partial

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import linksim


def cell(*entries):
    array = np.empty((1, len(entries)), object)
    for position, entry in enumerate(entries):
        array[0, position] = entry
    return array


def structs(field, *entries):
    array = np.empty((1, len(entries)), [("name", object), (field, object)])
    array["name"], array[field] = "link", cell(*entries)
    return array


def write_v73(group, name, value):
    """Cells and struct arrays as `save -v7.3` lays them out, with their entries in #refs#."""

    def references(entries):
        refs = group.file.require_group("#refs#")
        made = [write_v73(refs, str(len(refs)), each).ref for each in entries.ravel("F")]
        return np.array(made, h5py.ref_dtype).reshape(entries.shape[::-1])

    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, each in value.items():
            write_v73(item, field, each)
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.array([[*map(ord, value)]], "u2")), "char"
    elif value.dtype.names:
        item, kind = group.create_group(name), "struct"
        item.update({field: references(value[field]) for field in value.dtype.names})
    elif value.dtype == object:
        item, kind = group.create_dataset(name, value.shape[::-1], h5py.ref_dtype), "cell"
        item[...] = references(value)
    else:
        stored = np.ascontiguousarray(np.atleast_2d(value).T)
        parts = [("real", "<f8"), ("imag", "<f8")] if np.iscomplexobj(value) else stored.dtype
        item, kind = group.create_dataset(name, data=stored.view(parts)), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.fixture(params=["v6", "v7", "v7.3"])
def save(request, tmp_path):
    def save(**variables):
        if request.param == "v7.3":
            with h5py.File(tmp_path / "h.mat", "w", userblock_size=512) as file:
                for name, value in variables.items():
                    write_v73(file, name, value)
        else:
            savemat(tmp_path / "h.mat", variables, do_compression=request.param == "v7")
        return tmp_path / "h.mat"

    return save


def test_deepmimos_nested_cells(h, save):
    users = cell(*({"channel": row[None, :, None] * [1, 2, 3], "loc": np.ones(3)} for row in h))
    path = save(D=cell({"user": users}), params={"name": "O1"})
    file = linksim.read_channel(path, pick={"subcarrier": 2})
    np.testing.assert_array_equal(file.h, 3 * h)
    assert "variable 'D{1}.user{:}.channel' (not 'D{1}.user{:}.loc')" in file.description


def test_quadrigas_users_may_have_different_numbers_of_paths(h, save, refusal):
    links = [row[None, :, None] * np.ones(paths) for paths, row in enumerate(h, 1)]
    path = save(c=structs("coeff", links[0][..., 0], *links[1:]))
    assert "differ in size, up to 5 x 1 x 4 x 5" in refusal(path)
    assert "differ in size" in refusal(path, pick={"subcarrier": 0})
    loaded = linksim.load_channel(path, axes=["user", "rx-antenna", "antenna", "path"])
    np.testing.assert_allclose(loaded, h * np.arange(1, 6)[:, None])
    third = linksim.load_channel(path, variable="c(3).coeff", axes=["user", "antenna", "path"])
    np.testing.assert_allclose(third, 3 * h[[2]])


def test_a_cell_per_realisation_with_its_parts_apart(h, save):
    path = save(Hr=cell(h.real, 2 * h.real, 3 * h.real), Hi=cell(h.imag, 2 * h.imag, 3 * h.imag))
    options = {"axes": ["realization", "user", "antenna"], "pick": {"realization": "1:"}}
    np.testing.assert_array_equal(linksim.load_channel(path, **options), [2 * h, 3 * h])


def test_a_cell_is_never_passed_over_for_a_matrix(h, save, refusal):
    for cells in (cell(*h), cell(h, h[:2]), cell("roof", h), structs("H", h, h)):
        assert "several variables could be meant: 'H" in refusal(save(W=h.T, H=cells))


def test_what_cannot_be_the_channel_is_passed_over(h, save):
    path = save(H=h, names=cell("a", "b"), where=cell(*h.real), I=np.eye(4), Q=np.eye(4))
    np.testing.assert_array_equal(linksim.load_channel(path), h)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("H{0}", "'0' is no index of an array of 1 x 5: give a number from 1 to 5"),
        ("H{2,1}", "'2' is no index"),
        ("H", "it has 'H{:}' (5 x 1 x 4 complex)"),
        ("H(2)", "no numeric variable 'H(2)'"),
        ("H{1}(:,2)", "take a part of it with --pick"),
        ("mixed{:}", "entry 2 holds no numbers"),
    ],
)
def test_an_index_that_does_not_fit(h, save, refusal, variable, message):
    assert message in refusal(save(H=cell(*h), mixed=cell(h, "roof")), variable=variable)


def test_the_channel_leads_a_crowded_workspace(h, save, refusal):
    clutter = {f"A{k}": h * 1j ** (k % 2) if k % 2 else h.real for k in range(60)}
    assert "meant: 'h_all' (5 x 4 complex), 'A1' " in refusal(save(**clutter, h_all=h))


def test_an_oversized_field_is_refused_without_unpacking_it(tmp_path, refusal):
    wide = np.zeros((1000, 5000))
    savemat(tmp_path / "h.mat", {"s": {"H": wide, "note": "roof"}}, do_compression=True)
    tracemalloc.start()
    assert "too large, with 1,000 users and 5,000 antennas" in refusal(tmp_path / "h.mat")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < wide.nbytes / 5


@pytest.mark.parametrize("packed", [False, True])
def test_hundreds_of_users_who_are_stored_in_different_ways(tmp_path, refusal, packed):
    """Long cells are read in groups of one size, within which shapes and types still differ."""
    rng = np.random.default_rng(0)
    h, links = rng.standard_normal((300, 2, 4, 6)).view(complex), []
    for user, (paths, kind) in enumerate(rng.integers(1, 4, (300, 2))):
        h[user, ..., paths:] = 0
        h[user] = [h[user], h[user].real, h[user].real.round()][kind - 1]
        link = [h[user], h[user].real, h[user].real.astype(np.int64)][kind - 1]
        links.append(link[..., 0] if paths == 1 else link[..., :paths])
    users = [{"id": "u" * (k % 11), "link": {"H": each}} for k, each in enumerate(links)]
    variables = {"a": cell(*links), "b": cell(*users), "c": structs("H", *links)}
    variables |= {"thin": cell(*(sparse.csc_array(each[..., 0]) for each in h))}
    variables |= {"holed": cell(*links[:280], "roof", *links[281:])}
    savemat(path := tmp_path / "h.mat", variables, do_compression=packed)
    axes = ["user", "rx-antenna", "antenna", "path"]
    read = partial(linksim.load_channel, path, axes=axes, combine=True)
    for name in ("a{:}", "b{:}.link.H", "c(:).H"):
        np.testing.assert_allclose(read(variable=name), h.sum(axis=-1))
        some = read(variable=name.replace(":", "11:end"), pick={"user": "5::7", "path": 1})
        np.testing.assert_array_equal(some, h[15::7, ..., 1])
    np.testing.assert_array_equal(read(variable="thin{:}"), h[..., 0])
    assert "entry 281 holds no numbers" in refusal(path, variable="holed{:}")
