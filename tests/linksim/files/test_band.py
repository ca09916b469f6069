"""Whole bands, from subcarriers and from paths."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import linksim

BAND = {"bandwidth_hz": 7e6, "subcarriers": 7}
DEEPMIMO = ["user", "rx-antenna", "antenna"]


@pytest.fixture
def cir():
    """Paths as ``[users, rx, antennas, paths]``, and their delays. User 0 lacks the last path."""
    rng = np.random.default_rng(0)
    a, tau = rng.standard_normal((5, 2, 4, 6)).view(complex), rng.random((5, 3)) * 1e-6
    a[0, ..., 2], tau[0, 2] = 0, -1
    return a, tau


def response(a, tau):
    """``[users, elements, rx, paths, antennas]``, at -3 to 3 MHz."""
    h = np.zeros((5, 7, 2, 3, 4), complex)
    for user, k, _, path in np.ndindex(5, 7, 1, 3):
        h[user, k, :, path] = a[user, ..., path] * np.exp(
            -2j * np.pi * (k - 3) * 1e6 * tau[user, path]
        )
    return h


def cell(entries):
    array = np.empty((1, len(entries)), object)
    array[0] = [*entries]
    return array


def test_sionnas_cir_and_cfr_give_one_band(tmp_path, cir, refusal):
    a, tau = cir
    h, path = response(a, tau), tmp_path / "cir.npz"
    np.savez(path, a=a[:, :, None, :, :, None], tau=tau[:, None])
    file = linksim.read_channel(path, combine=True, **BAND)
    assert file.band
    assert "7 subcarriers over 7 MHz, from the delays in 'tau'" in file.description
    np.testing.assert_allclose(file.h, h.sum(axis=3))
    apart = linksim.load_channel(path, per_path=True, pick={"rx-antenna": 1, "user": "1:3"}, **BAND)
    np.testing.assert_allclose(apart, h[1:3, :, 1])
    assert "--bandwidth-hz 20e6 --subcarriers 48" in refusal(path, combine=True, band=True)

    np.save(path := tmp_path / "cfr.npy", h.sum(axis=3).transpose(0, 2, 3, 1)[:, :, None, :, None])
    axes = ["user", "rx-antenna", "transmitter", "antenna", "time", "subcarrier"]
    assert f"give --axes {' '.join(axes)} --combine (" in refusal(path, band=True)
    assert "band=True" in refusal(path, axes=axes, combine=True)
    assert "for stored subcarriers" in refusal(path, axes=axes, combine=True, **BAND)
    thinned = linksim.load_channel(
        path, axes=axes, combine=True, band=True, pick={"subcarrier": "::3"}
    )
    np.testing.assert_allclose(thinned, file.h[:, ::3])


def test_time_steps_as_realisations_share_their_delays(tmp_path, cir):
    a, tau = cir
    turns = np.exp(1j * np.arange(6))
    each_antenna = np.broadcast_to(tau[:, None, None], a.shape)
    for delays in (tau, each_antenna):
        np.savez(tmp_path / "h.npz", a=a[..., None] * turns, when=delays)
        options = {"axes": [*DEEPMIMO, "path", "realization"], "combine": True, "delays": "when"}
        loaded = linksim.load_channel(tmp_path / "h.npz", **options, **BAND)
        np.testing.assert_allclose(loaded, np.multiply.outer(turns, response(a, tau).sum(axis=3)))


@pytest.mark.parametrize("tool", ["QuaDRiGa", "DeepMIMO", "DeepMIMO in Python", "quadriga-lib"])
def test_users_with_their_own_numbers_of_paths(tmp_path, cir, tool):
    a, tau = cir
    links = [(a[k][..., tau[k] >= 0], tau[k, tau[k] >= 0]) for k in range(5)]
    path, axes = tmp_path / "h.mat", [*DEEPMIMO, "path"]
    if tool == "QuaDRiGa":
        c = np.empty((1, 5), [("coeff", object), ("delay", object)])
        c[0] = [(coeff, delay[:, None]) for coeff, delay in links]
        savemat(path, {"c": c})
    elif tool == "DeepMIMO":
        users = [{"channel": coeff, "path_params": {"ToA": delay}} for coeff, delay in links]
        savemat(path, {"DeepMIMO_dataset": cell([{"user": cell(users)}])})
    elif tool == "DeepMIMO in Python":
        np.savez(path := tmp_path / "h.npz", channel=a, delay=np.where(tau < 0, np.nan, tau))
    else:
        axes = ["user", "path", "antenna", "rx-antenna"]
        with h5py.File(path := tmp_path / "h.h5", "w") as file:
            for k, (coeff, delay) in enumerate(links, 8):
                parts = {"coeff_re": coeff.T.real, "coeff_im": coeff.T.imag}
                file.create_group(f"channel_{k}").update(parts, delay=delay[:, None, None])
    loaded = linksim.load_channel(path, axes=axes, combine=True, **BAND)
    np.testing.assert_allclose(loaded, response(a, tau).sum(axis=3))


def test_a_flat_channel_is_a_band_of_one_element(tmp_path, h):
    np.save(tmp_path / "h.npy", h)
    np.testing.assert_array_equal(linksim.load_channel(tmp_path / "h.npy", band=True), h[:, None])


def test_delays_that_cannot_be_right(tmp_path, cir, refusal):
    a, tau = cir
    path, options = tmp_path / "h.npz", {"axes": [*DEEPMIMO, "path"], "combine": True, **BAND}
    for others, message in [
        ({}, "name that real array with --delays"),
        ({"tau": tau * 1e6}, "must be seconds"),
        ({"tau": tau * np.nan}, "must be seconds"),
        ({"tau": tau[:, :2]}, "do not fit its array of 5 x 2 x 4 x 3"),
    ]:
        np.savez(path, a=a, **others)
        assert message in refusal(path, **options)
    with pytest.raises(ValueError, match="bandwidth_hz must be in Hz"):
        linksim.load_channel(path, bandwidth_hz=20, subcarriers=7)
