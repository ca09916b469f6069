"""The layer as a part of a model: training, saving, copying and loading."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import precoders


def gaussian(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


H = gaussian(0, 3, 4)
S = gaussian(1, 2, 5)
GROUPS = [0, 1, 0]


def make(**options):
    return precoders.MulticastPrecoder(**{"method": "tb", "snr_db": 6} | options)


def adapted(h=H, **options):
    layer = make(**options)
    layer.adapt(h)
    return layer


def designed(h=H):
    return precoders.design(h, method="tb", snr_db=6).w


def test_groups_can_be_trained(stack):
    keras, s = stack.keras, stack.keras.Input((2,), dtype="complex64")
    layer = adapted(groups=GROUPS, snr_db=0, trainable=True)
    model = keras.Model(s, keras.layers.Lambda(abs, output_shape=(4,))(layer(s)))
    model.compile(keras.optimizers.SGD(1.0), "mse")
    streams = np.tile(np.eye(2, dtype="complex64"), (20, 1))
    model.fit(streams, np.outer(streams.real @ [1, 2], np.ones(4)), batch_size=1, verbose=0)
    assert_allclose(abs(layer.w), [[1, 2]] * 4, rtol=1e-3)


@pytest.mark.parametrize("budget", [{"antenna_power": [4, 1, 1, 0.1]}, {"total_power": 2.0}])
def test_a_budget_survives_the_layer_and_saving(stack, tmp_path, budget):
    design = precoders.design_for_budget(H, method="direct", **budget)
    design.save(tmp_path / "design.npz")
    layer = precoders.MulticastPrecoder.from_design(precoders.load_design(tmp_path / "design.npz"))
    s = stack.keras.Input((5,), dtype="complex64")
    stack.keras.Model(s, layer(s)).save(tmp_path / "model.keras")
    for twin in layer, stack.keras.models.load_model(tmp_path / "model.keras").layers[-1]:
        assert_allclose(twin.snr_db, design.snr_db, atol=1e-5)
        twin.adapt(H / 10)
        assert_allclose(twin.w, design.w, rtol=0.02)
        assert_allclose(twin.snr_db, design.snr_db - 20, atol=0.02)
        used = abs(twin.w) ** 2 / budget.get("antenna_power", 1)
        assert_allclose(used.max() if "antenna_power" in budget else used.sum() / 2, 1, rtol=1e-5)
        assert_allclose(precoders.design_for_budget(H, **twin.settings).w, design.w)


def test_the_format_is_raised_only_for_what_release_0_1_cannot_read():
    assert (
        make(impairments=precoders.Impairments(phase_std_deg=3)).get_config()["format_version"] == 1
    )
    samples = precoders.Impairments.from_samples(np.exp(0.1 * gaussian(0, 50, 4)))
    for option in {"groups": GROUPS}, {"per_element": True}, {"impairments": samples}:
        layer = make(method="direct", **option)
        assert layer.get_config()["format_version"] == 2
        assert (
            type(layer).from_config(json.loads(json.dumps(layer.get_config()))).settings
            == layer.settings
        )


def test_a_model_of_format_2_loads(stack):
    """The file holds the layer below, with the weights set by hand, between input and output."""
    impairments = precoders.Impairments(phase_std_deg=5, gain_std_db=1)
    expected = precoders.MulticastPrecoder(
        method="direct", groups=GROUPS, antenna_power=[4, 1, 1, 2], impairments=impairments
    )
    model = stack.keras.models.load_model(Path(__file__).parent / "saved_format_2.keras")
    layer, w = model.get_layer("precoder"), np.arange(8).reshape(4, 2) / 4 + 0.5j
    assert (layer.settings, layer.snr_db) == (expected.settings, 7.5)
    assert_allclose(stack.numpy(model(S.T.astype("complex64"))), S.T @ w.T, rtol=1e-5)


TABLE = [[-5, 0, 5, 10], [0.25, 0.75, 1.5, 2.5]]
NEWEST = {
    "codeword": {"codeword": "16qam", "subbands": [2, 4], "snr_db": 3},
    "combine": {"codeword": "qpsk", "subbands": 2, "combine": True, "total_power": 2},
    "fair": {"groups": GROUPS, "maximize": "fair", "rate_table": TABLE, "total_power": 9},
    "sum": {"groups": GROUPS, "maximize": "sum", "rate_weights": [1, 2], "min_rates": [0.5, 0]}
    | {"subarrays": [1, 3], "subarray_power": [2, 5], "codeword": "gaussian", "subbands": 2},
    "states": {"phase_states": [1, 0.9j, -0.8, 0.3 - 0.7j], "minimize": "peak"},
    "wmmse": {"method": "wmmse", "groups": [2, 0, 1], "total_power": 9},
}


@pytest.mark.parametrize("case", NEWEST)
def test_codewords_goals_and_shifters_survive_the_layer_and_saving(stack, tmp_path, case):
    settings = {"method": "direct", "effort": 0.3} | NEWEST[case]
    h = gaussian(9, 2, 3, *[6] * ("codeword" in settings), *[5] * ("combine" in settings), 4)
    design = precoders.Design.stack(precoders.design_batch(h, **settings))
    # Plainly: the beams as [batch, elements, antennas, groups].
    w = design.w if "groups" in settings else design.w[..., None]
    w = w if "subbands" in settings else w[:, None]
    w = np.repeat(w, [2, 4] if case == "codeword" else 6 // w.shape[1], axis=1)
    s = gaussian(10, 2, 7, 6, w.shape[-1]).astype("complex64")
    x = np.einsum("bneg,bekg->bnek", s, w)
    s = s if "groups" in settings else s[..., 0]

    layer, inputs = (
        precoders.MulticastPrecoder(**settings),
        stack.keras.Input(s.shape[1:], 2, s.dtype),
    )
    assert_allclose(stack.numpy(layer(s, h)), x, atol=1e-4)
    layer.adapt(h)
    stack.keras.Model(inputs, layer(inputs)).save(tmp_path / "model.keras")
    loaded = stack.keras.models.load_model(tmp_path / "model.keras").layers[-1]
    for twin in loaded, type(layer).from_design(design):
        assert (twin.settings, twin.get_config()["format_version"]) == (layer.settings, 3)
        assert_allclose(stack.numpy(twin(s)), x, atol=1e-4)
        assert_allclose(twin.snr_db, design.snr_db, atol=1e-4)
    if "codeword" in settings:
        gains = np.einsum("bue...k,bekg->bue...g", h, w)
        assert_allclose(stack.numpy(loaded.effective_channel(h)), gains.squeeze(), atol=1e-4)


def test_a_model_of_format_3_loads(stack):
    """The file holds the layer below, with the weights set by hand, between input and output."""
    expected = precoders.MulticastPrecoder(method="direct", normalize=True, **NEWEST["sum"])
    model = stack.keras.models.load_model(Path(__file__).parent / "saved_format_3.keras")
    layer, w = model.get_layer("precoder"), np.arange(16).reshape(2, 4, 2) / 4 + 0.5j
    assert (layer.settings, layer.snr_db.tolist()) == (expected.settings, [7.5, -np.inf, 7.5])
    w, s = w[[0, 0, 1]], gaussian(0, 5, 3, 2).astype("complex64")
    w *= np.sqrt(2 * 3) / np.linalg.norm(w)
    assert_allclose(stack.numpy(model(s)), np.einsum("neg,ekg->nek", s, w), rtol=1e-4)


def test_a_model_of_format_4_loads(stack):
    """The file holds the layer of the stored design, between input and output."""
    design = precoders.load_design(Path(__file__).parent / "data" / "design-format-4.npz")
    model = stack.keras.models.load_model(Path(__file__).parent / "saved_format_4.keras")
    assert model.get_layer("precoder").settings == design.settings
    s = gaussian(0, 5, 3, 2).astype("complex64")
    assert_allclose(stack.numpy(model(s)), s @ design.w.T, rtol=1e-4)


@pytest.mark.parametrize("normalize", [False, True])
def test_gradients_match_finite_differences(stack, normalize):
    layer = adapted(trainable=True, normalize=normalize, precision="double")
    target = gaussian(6, 2, 5, 4)

    def loss(w):
        scale = np.linalg.norm(w) if normalize else 1
        return np.sum(abs(S[..., None] * w / scale - target) ** 2)

    gradients = stack.gradients(
        lambda: stack.keras.ops.sum(abs(layer(S) - stack.tensor(target)) ** 2),
        layer.trainable_weights,
    )
    w = designed()
    for gradient, part in zip(gradients, (1, 1j), strict=True):
        slopes = [(loss(w + step) - loss(w - step)) / 2e-6 for step in 1e-6 * part * np.eye(4)]
        assert_allclose(stack.numpy(gradient), slopes, rtol=1e-5)


def test_only_a_trainable_layer_offers_its_beamformer_to_an_optimiser():
    assert adapted().trainable_weights == []
    layer = adapted(trainable=True, return_effective_channel=True)
    assert [weight.name for weight in layer.trainable_weights] == ["w_real", "w_imag"]


def test_fits_in_a_keras_model(stack):
    keras = stack.keras
    layer = adapted(trainable=True)
    s = keras.Input((), dtype="complex64")
    model = keras.Model(s, keras.layers.Lambda(abs, output_shape=(4,))(layer(s)))
    model.compile(keras.optimizers.SGD(0.5), "mse")
    model.fit(np.ones(40, "complex64"), np.full((40, 4), 2.0), batch_size=1, verbose=0)
    assert_allclose(abs(layer.w), 2, rtol=1e-3)


def test_a_keras_model_can_be_wired_first_and_fed_channels(stack):
    keras = stack.keras
    layer = make(return_effective_channel=True)
    s, h = keras.Input((5,), dtype="complex64"), keras.Input((3, 4), dtype="complex64")
    x, gain = layer(s, h)
    assert (x.shape, x.dtype, gain.shape) == ((None, 5, 4), "complex64", (None, 3))
    channels = np.stack([H, 2 * H]).astype("complex64")
    sent = keras.Model([s, h], x).predict([S.astype("complex64"), channels], verbose=0)
    assert_allclose(sent, S[..., None] * designed(channels)[:, None], rtol=1e-6)

    waiting = make()
    model = keras.Model(s, waiting(s))
    waiting.adapt(H)
    assert_allclose(stack.numpy(model(S.astype("complex64"))), S[..., None] * designed(), rtol=1e-6)


def test_saving_keeps_the_settings_and_the_current_weights(stack, tmp_path):
    keras = stack.keras
    covariance = precoders.subarray_covariance([2, 2], 8, 2)
    options = {"trainable": True, "precision": "double", "return_effective_channel": True}
    layer = adapted(snr_db=[0, 3, 6], phase_covariance_deg2=covariance, cache_size=7, **options)
    layer.w_real.assign(np.arange(4) / 3)
    s = keras.Input((5,), dtype="complex128")
    model = keras.Model(s, layer(s))
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    for twin in (
        loaded.layers[-1],
        keras.models.model_from_json(model.to_json()).layers[-1],
        copy.deepcopy(layer),
    ):
        assert twin.get_config() == layer.get_config()
        assert len(twin.trainable_weights) == 2
        for got, expected in zip(twin(S), layer(S), strict=True):
            assert_array_equal(stack.numpy(got), stack.numpy(expected))
    assert_allclose(stack.numpy(loaded(S)[0]), S[..., None] * layer.w, rtol=1e-14)


@pytest.mark.parametrize("framework", ["tensorflow", "torch"])
def test_a_model_saved_on_either_framework_loads(stack, framework):
    """Each file holds the layer below, with the weights set by hand, between input and output."""
    options = {"snr_db": [0, 3, 6], "minimize": "peak", "trainable": True, "name": "precoder"}
    expected = make(precision="double", **options)
    model = stack.keras.models.load_model(Path(__file__).parent / f"saved_on_{framework}.keras")
    assert model.get_layer("precoder").get_config() == expected.get_config()
    assert_allclose(stack.numpy(model(S)), S[..., None] * (np.arange(4) / 3 + 1j / 7), rtol=1e-14)


def test_saved_weights_load_into_a_layer_that_was_never_adapted(stack, tmp_path):
    s = stack.keras.Input((5,), dtype="complex64")
    source, fresh = adapted(), make()
    stack.keras.Model(s, source(s)).save_weights(tmp_path / "w.weights.h5")
    stack.keras.Model(s, fresh(s)).load_weights(tmp_path / "w.weights.h5")
    assert_array_equal(fresh.w, source.w)


def test_a_layer_without_a_design_says_what_to_do():
    for layer in make(), copy.deepcopy(make()), type(make()).from_config(adapted().get_config()):
        with pytest.raises(ValueError, match=r"no beamformer yet: call adapt\(h\)"):
            layer(S)


def matched(h):
    return h.conj().sum(axis=0)


def test_a_layer_with_a_function_is_saved_without_it(stack, tmp_path):
    layer = adapted(method=matched, phase_std_deg=2)
    assert_allclose(layer.w / matched(H), abs(layer.w[0] / matched(H)[0]), rtol=1e-5)
    s = stack.keras.Input((5,), dtype="complex64")
    stack.keras.Model(s, layer(s)).save(tmp_path / "model.keras")
    loaded = stack.keras.models.load_model(tmp_path / "model.keras").layers[-1]
    assert_array_equal(stack.numpy(loaded(S)), stack.numpy(layer(S)))
    with pytest.raises(ValueError, match="function matched, which is not stored"):
        loaded.adapt(H)
    with pytest.raises(ValueError, match="loaded or set"):
        _ = loaded.design


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    "settings",
    [{"method": np.ravel, "phase_std_deg": 2}, {"method": "wmmse", "snr_db": 0, "total_power": 2}],
    ids=["function", "wmmse"],
)
def test_a_copy_keeps_the_design_and_can_design_again(duplicate, settings):
    h = abs(H[:1])
    layer = adapted(h, **settings)
    twin = duplicate(layer)
    assert_array_equal(twin.design.w, layer.design.w)
    twin.adapt(h[:, ::-1])
    assert_allclose(twin.w, layer.w[::-1], rtol=0.02)


def test_pytorch_loads_a_state_into_any_layer_of_the_same_settings(stack):
    if stack.name != "torch":
        pytest.skip("state_dict is PyTorch's")
    import torch

    options = {"snr_db": 0, "total_power": 2, "trainable": True}
    source = adapted(**options)
    state = torch.nn.Sequential(source).state_dict()
    for layer in make(**options), adapted(H.conj(), **options):
        model = torch.nn.Sequential(layer)
        model.load_state_dict(state)
        assert_array_equal(layer.w, source.w)
        assert layer.snr_db == source.snr_db
        assert sum(parameter.requires_grad for parameter in model.parameters()) == 2
    with pytest.raises(RuntimeError, match="Unexpected key"):
        torch.nn.Sequential(make()).load_state_dict(state)
