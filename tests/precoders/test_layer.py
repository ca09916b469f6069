"""What the layer designs and sends."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import precoders
from precoders._layer import cache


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


@pytest.fixture
def designs(monkeypatch):
    """The batches of channels for which the layer really ran a design."""
    seen, solve_each = [], cache.solve_each

    def solve(h, *arguments, **keywords):
        seen.append(h)
        return solve_each(h, *arguments, **keywords)

    monkeypatch.setattr(cache, "solve_each", solve)
    return seen


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": method} for method in precoders.METHODS),
        {"method": "tb", "per_path": True, "minimize": "peak", "trials": 50, "seed": 3},
        {"method": "tb", "phase_covariance_deg2": precoders.subarray_covariance([2, 2], 8, 2)},
        {"method": "direct", "impairments": precoders.Impairments(gain_std_db=1), "effort": 0.5},
        {"method": "direct", "phase_bits": 3},
        {"method": "ga", "snr_db": [0, 3, 6], "outage": [0.1, 0.2, 0.05], "noise_power": [1, 2, 3]},
    ],
    ids=lambda settings: "-".join([settings["method"], *list(settings)[1:2]]),
)
def test_all_three_routes_apply_the_design(stack, settings):
    h = np.stack([H, 0.2 * gaussian(2, 3, 4)], 1) if settings.get("per_path") else H
    design = precoders.design(h, **settings)
    options = {"precision": "double", "return_effective_channel": True}
    layer = precoders.MulticastPrecoder(**settings, **options)
    per_call = layer(S, h)
    layer.adapt(stack.tensor(h))
    for x, gain in (
        per_call,
        layer(S),
        precoders.MulticastPrecoder.from_design(design, **options)(S),
    ):
        assert_allclose(stack.numpy(x), S[..., None] * design.w, rtol=1e-12)
        assert_allclose(stack.numpy(gain), h.reshape(3, -1, 4).sum(1) @ design.w, rtol=1e-12)


@pytest.mark.parametrize(
    ("precision", "dtype"), [("single", "complex64"), ("double", "complex128")]
)
def test_keeps_its_precision_and_follows_a_new_design_in_every_mode(
    stack, in_mode, precision, dtype
):
    layer = make(precision=precision)
    run = in_mode(lambda s: layer(s))
    for h in H, gaussian(3, 3, 4):
        layer.adapt(h)
        x = stack.numpy(run(stack.tensor(S)))
        assert x.dtype == dtype
        assert_allclose(x, S[..., None] * designed(h), rtol=8 * np.finfo(dtype).eps)


@pytest.mark.parametrize("s", [1, 0.5, [1.0, -1.0], np.zeros((0, 3)), S[::-1, ::2]])
def test_takes_symbols_of_any_shape_and_kind(stack, s):
    x = adapted()(s)
    assert_allclose(stack.numpy(x), np.asarray(s)[..., None] * designed(), rtol=1e-6)


def test_a_batch_of_channels_goes_with_the_leading_axes_of_the_symbols(stack):
    h, s = gaussian(4, 2, 3, 4), gaussian(5, 2, 2)
    expected = np.stack([s[i, :, None] * designed(h[i]) for i in range(2)])
    assert_allclose(stack.numpy(make()(s, h)), expected, rtol=1e-6)
    assert_allclose(stack.numpy(adapted(h)(s)), expected, rtol=1e-6)
    with pytest.raises(ValueError, match=r"batch axes \(2,\) of h, got shape \(5, 2\)"):
        adapted(h)(S.T)


def test_designs_at_run_time_in_a_graph(stack):
    layer = make(precision="double")
    run = stack.graph(lambda s, h: layer(s, h))
    for h in H, 2 * H.conj():
        x = run(stack.tensor(S), stack.tensor(h))
        assert_allclose(stack.numpy(x), S[..., None] * designed(h), rtol=1e-12)


def test_a_channel_in_the_call_leaves_the_weights_alone(stack):
    layer = adapted()
    with pytest.warns(UserWarning, match=r"designs again .* effective_channel\(h\)") as warned:
        [layer(S, 2 * H) for _ in range(2)]
    assert len(warned) == 1
    assert_allclose(layer.w, designed(), rtol=1e-6)


def test_the_cache_serves_exact_repeats_and_forgets_the_least_recent(designs):
    layer = make(method="non-robust", cache_size=2)
    nudged = H * (1 + 1e-15)
    for h in H, H.copy(), nudged, H, H.reshape(4, 3), H, nudged:
        layer(1, h)
    assert [h.tolist() for (h,) in designs] == [
        h.tolist() for h in (H, nudged, H.reshape(4, 3), nudged)
    ]


def test_the_new_channels_of_a_call_are_designed_as_one_batch(stack, designs):
    layer, h = make(method="direct", cache_size=2), gaussian(4, 4, 3, 4)
    layer(1, h[0])
    w = layer(np.ones(6), h[[1, 0, 2, 1, 3, 3]])
    assert_array_equal(designs[1], h[1:])
    assert len(designs) == 2
    expected = precoders.design(h, method="direct", snr_db=6).w[[1, 0, 2, 1, 3, 3]]
    assert_allclose(stack.numpy(w), expected, rtol=1e-6)


def test_the_effective_channel_is_that_of_the_kept_design(stack, designs):
    layer, true = adapted(), gaussian(8, 7, 3, 4)
    assert_allclose(stack.numpy(layer.effective_channel(true)), true @ designed(), rtol=1e-5)
    assert len(designs) == 1


def test_groups_by_every_route(stack):
    h, s, settings = (
        gaussian(4, 2, 3, 4),
        gaussian(5, 2, 2, 2),
        {"method": "direct", "groups": GROUPS},
    )
    design, options = precoders.design(h, **settings), {"return_effective_channel": True}
    layer = precoders.MulticastPrecoder(**settings, **options)
    # Only TensorFlow has to know the beamformers' shape before they are designed.
    run = stack.graph(lambda s, h: layer(s, h)) if stack.name == "tensorflow" else layer
    per_call = run(stack.tensor(s), stack.tensor(h))
    layer.adapt(h)
    for x, gain in per_call, layer(s), type(layer).from_design(design, **options)(s):
        assert_allclose(stack.numpy(x), s @ design.w.swapaxes(1, 2), rtol=1e-5, atol=1e-6)
        assert_allclose(stack.numpy(gain), h @ design.w, atol=1e-5)
    x, gain = layer(stack.keras.Input((7, 2), dtype="complex64"))
    assert (x.shape, gain.shape) == ((None, 7, 4), (2, 3, 2))


def test_combining_receivers_have_a_gain_on_each_antenna(stack):
    h = gaussian(4, 3, 2, 4)
    layer = adapted(h, method="direct", combine=True, phase_std_deg=0)
    snr = np.sum(abs(stack.numpy(layer.effective_channel(h))) ** 2, axis=-1)
    assert_allclose(10 * np.log10(snr.min()), 6, atol=1e-4)


def test_adapting_again_keeps_each_antenna_within_its_limit():
    limits = np.array([4, 1, 1, 0.1])
    design = precoders.design_for_budget(H, method="direct", antenna_power=limits)
    layer = precoders.MulticastPrecoder.from_design(design)
    layer.adapt(H)
    assert_allclose(np.max(abs(layer.w) ** 2 / limits), 1, rtol=1e-5)


def test_an_estimate_error_is_relative_to_the_mean_over_repeated_elements_too():
    h = H[:1, None] * np.array([1] * 13 + [0.4])[:, None]
    errors = precoders.Impairments(estimate_error_db=-15)
    w = adapted(h, method="direct", per_element=True, impairments=errors, outage=0.01).w
    error = gaussian(0, 100_000, 4) * np.sqrt(10**-1.5 * np.mean(abs(h) ** 2) / 2)
    assert 0.005 < np.mean(abs((h[0, -1] + error) @ w) ** 2 < 10**0.6) < 0.011


def test_each_element_of_a_user_holds_the_sinr_of_its_group():
    h, settings = gaussian(11, 3, 2, 4), {"groups": GROUPS, "phase_std_deg": 0, "maximize": "fair"}
    layer = adapted(h, method="direct", snr_db=0, per_element=True, total_power=9, **settings)
    heard = abs(h @ layer.w) ** 2
    own = heard[range(3), :, GROUPS]
    least = 10 * np.log10(own / (heard.sum(axis=-1) - own + 1)).min(axis=1)
    assert_allclose(layer.snr_db, [least[::2].min(), least[1], least[::2].min()], atol=1e-3)


def test_a_long_call_says_so_before_it_designs(designs):
    layer = make(method="direct", groups=[0, 1, 2])
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises(UserWarning, match=r"each of these 5,000 channels.*minutes.*'wmmse'"),
    ):
        layer.adapt(gaussian(0, 5000, 3, 4))
    assert not designs


def test_nothing_that_the_caller_edits_reaches_the_layer(stack):
    targets, h = np.full(3, 6.0), H.copy()
    layer = make(snr_db=targets, precision="double")
    targets += 10
    layer.settings["snr_db"][0] = 20
    stack.numpy(layer(1, h))[:] = 0
    assert_allclose(stack.numpy(layer(1, h)), designed(), rtol=1e-12)
    h *= 2
    assert_allclose(stack.numpy(layer(1, h)), designed() / 2, rtol=1e-4)


def test_normalises_each_beamformer_to_unit_power(stack):
    h = 1e-7 * gaussian(4, 2, 3, 4)
    w = designed(h)
    w /= np.linalg.norm(w, axis=-1, keepdims=True)
    assert_allclose(adapted(h, normalize=True).w, w, rtol=1e-6)
    assert_allclose(stack.numpy(make(normalize=True)([1, 1], h)), w, rtol=1e-6)


def test_a_failed_design_is_readable_and_spares_the_last_one(stack):
    layer = adapted(H[:1])
    with pytest.raises(ValueError, match=r"shape \(4,\) and cannot take the shape \(2,\)"):
        layer.adapt(H[:, :2])
    assert_allclose(layer.w, designed(H[:1]), rtol=1e-6)

    hopeless, h = make(phase_std_deg=30, trials=5), gaussian(7, 16, 8)
    with pytest.raises(precoders.DesignError) as direct:
        precoders.design(h, **hopeless.settings)
    with pytest.raises(type(direct.value)) as eager:
        hopeless(S, h)
    assert eager.value.users == direct.value.users != ()
    with pytest.raises(Exception, match=re.escape(str(direct.value).split("'")[0])) as traced:
        stack.graph(lambda h: hopeless(1, h))(stack.tensor(h))
    assert type(direct.value).__name__ in traced.exconly()


def test_xla_points_to_adapt(stack):
    if stack.name != "tensorflow":
        pytest.skip("XLA is TensorFlow's")
    layer = make()
    with pytest.raises(ValueError, match=r"under XLA .* call adapt\(h\)"):
        stack.native(lambda h: layer(1, h))(stack.tensor(H))


def test_another_frameworks_tensor_is_refused(stack):
    other = "torch" if stack.name == "tensorflow" else "tensorflow"
    tensor = type("Tensor", (), {"__module__": other})()
    with pytest.raises(ValueError, match=f"s is a {other} tensor.*KERAS_BACKEND={other}"):
        adapted()(tensor)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: make(method="best"), "method must be one of"),
        (lambda: make(outage=2), "outage must be"),
        (lambda: make(dtype="float16"), "dtype must be one of"),
        (lambda: make(precision="half"), "precision must be one of"),
        (lambda: make(precision="double", dtype="float32"), "not both"),
        (lambda: make(method="direct", per_element=True, codeword="qpsk"), "leave per_element out"),
        (lambda: make(cache_size=-1), "cache_size must be"),
        (lambda: make(total_power=1), "snr_db follows from the budget, got snr_db=6"),
        (lambda: adapted(groups=GROUPS)(S), r"s must have shape \[..., 2 groups\]"),
        (lambda: adapted().effective_channel(H.T), "h must have 4 antennas"),
        (lambda: make().effective_channel(H), "no beamformer yet"),
        (lambda: make()("abc", H), "s must hold numbers"),
        (lambda: make()(S, H[0]), "h must have shape"),
        (lambda: make()(S, H * np.nan), "h must be finite"),
        (lambda: adapted(H * 1e-30), 'pass precision="double"'),
        (lambda: make().from_design(H), "design must be a precoders.Design"),
        (lambda: make().from_design(precoders.design(H, method="ga"), snr_db=3), "comes from"),
        (lambda: make().from_config({"format_version": 99}), "upgrade"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.parametrize("budget", [{}, {"total_power": 3}], ids=["target", "budget"])
@pytest.mark.parametrize("h", [H, gaussian(4, 2, 2, 3, 4)], ids=["one", "batch"])
def test_an_adapted_layer_gives_its_design(h, budget):
    settings = {"method": "direct", "phase_std_deg": 15, "effort": 0.3} | budget
    expected = (precoders.design_for_budget if budget else precoders.design)(h, **settings)
    layer = precoders.MulticastPrecoder(**settings)
    for _ in "designed", "from the cache":
        layer.adapt(h)
        for field in "w", "h", "snr_db", "margin_db":
            assert_array_equal(getattr(layer.design, field), getattr(expected, field))
    assert (layer.design.settings, layer.design.budget) == (expected.settings, expected.budget)
    assert precoders.MulticastPrecoder.from_design(expected).design is expected
    # Judged at the default of 6.75 degrees, the outage would be under 0.01.
    worst = precoders.outage_probability(layer.design).probability.max(axis=-1)
    assert np.all((worst > 0.08) & (worst < 0.105))


def test_a_trained_layer_gives_its_present_beamformer_without_a_guarantee():
    layer = adapted(method="direct", trainable=True)
    layer.w_real.assign(layer.w.real / 2)
    layer.w_imag.assign(layer.w.imag / 2)
    assert_array_equal(layer.design.w, layer.w)
    assert (layer.design.safety, layer.design.snr_db) == (None, 6)
    assert precoders.outage_probability(layer.design).probability.max() > 0.99


def test_a_layer_that_no_design_describes_says_why():
    trained = adapted(snr_db=0, total_power=1, trainable=True)
    trained.w_real.assign(np.ones(4))
    overwritten = adapted()
    overwritten.set_weights(adapted(2 * H).get_weights())
    for layer, cause in [
        (make(), "no beamformer yet"),
        (adapted(normalize=True), "normalize has no Design"),
        (adapted(H[:, None], per_element=True), "per_element has no Design"),
        (trained, "trained or changed"),
        (overwritten, "loaded or set"),
    ]:
        with pytest.raises(ValueError, match=cause):
            _ = layer.design
