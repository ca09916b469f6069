import numpy as np
import pytest
from scipy.linalg import block_diag

import precoders


@pytest.fixture(autouse=True)
def phy(stack):
    """``sionna.phy``, freshly seeded. ``stack`` comes first, to choose Keras's backend."""
    from sionna import phy

    phy.config.seed = 1
    return phy


_SUBARRAYS = precoders.subarray_covariance([2, 2], [25, 15], 8)
_ACROSS_PATHS = np.kron([[1, 0.6], [0.6, 1]], _SUBARRAYS)
_MODELS = {
    "independent": ({"phase_std_deg": 20}, [400 * np.eye(4)] * 3),
    "per-user": ({"phase_std_deg": [10, 30, 20]}, [s**2 * np.eye(4) for s in (10, 30, 20)]),
    "covariance": ({"phase_covariance_deg2": _SUBARRAYS}, [_SUBARRAYS] * 3),
    "per-path": ({"phase_std_deg": 20, "per_path": True}, [400 * np.eye(8)] * 3),
    "per-path-covariance": (
        {"phase_covariance_deg2": _SUBARRAYS, "per_path": True},
        [block_diag(_SUBARRAYS, _SUBARRAYS)] * 3,
    ),
    "across-paths": (
        {"phase_covariance_deg2": _ACROSS_PATHS, "per_path": True},
        [_ACROSS_PATHS] * 3,
    ),
}


@pytest.fixture(params=_MODELS)
def error_model(request):
    """Settings for 3 users, 4 antennas and 1 or 2 paths, and each user's covariance in rad^2."""
    settings, covariances = _MODELS[request.param]
    return settings, np.array(covariances) * np.radians(1) ** 2


@pytest.fixture
def gaussian():
    rng = np.random.default_rng(0)
    return lambda *shape: (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.fixture
def assert_covariance():
    def check(theta, expected):
        """Zero-mean Gaussian ``theta``, ``[draws, terms]``, within 5 standard errors."""
        variances = np.diag(expected)
        error = np.sqrt((np.outer(variances, variances) + expected**2) / len(theta))
        assert (abs(theta.T @ theta / len(theta) - expected) <= 5 * error + 1e-6).all()

    return check


_SAMPLES = np.random.default_rng(1).normal(0, [0.1, 0.4], (5000, 4, 2)).view(complex)[..., 0]
_SAMPLES = np.exp(_SAMPLES + _SAMPLES[:, ::-1] / 2)
_IMPAIRMENTS = {
    "gain": {"gain_std_db": 2},
    "uniform": {"phase_uniform_deg": 45},
    "failure": {"failure_probability": 0.1},
    "estimate": {"estimate_error_db": -12},
    "samples": {"samples": _SAMPLES},
    "all": {
        "phase_std_deg": 10,
        "gain_std_db": 1,
        "phase_uniform_deg": 20,
        "failure_probability": 0.05,
        "estimate_error_db": -18,
    },
}


@pytest.fixture(params=_IMPAIRMENTS)
def impaired(request):
    """Impairments for 4 antennas, and plain draws of a true ``[users, paths, antennas]``."""
    given, rng = _IMPAIRMENTS[request.param], np.random.default_rng(2)

    def draw(h, draws=50_000):
        each, shared = (draws, *h.shape), (draws, len(h), 1, 4)
        degrees = rng.normal(0, given.get("phase_std_deg", 0), each)
        degrees += given.get("phase_uniform_deg", 0) * rng.uniform(-1, 1, shared)
        e = np.exp(1j * np.radians(degrees))
        e *= 10 ** (rng.normal(0, given.get("gain_std_db", 0), shared) / 20)
        e *= rng.random(shared) >= given.get("failure_probability", 0)
        if "samples" in given:
            e *= rng.choice(_SAMPLES, shared[:-1])
        variance = 10 ** (given.get("estimate_error_db", -np.inf) / 10)
        variance *= np.mean(abs(h) ** 2, axis=(1, 2), keepdims=True)
        return (
            h + np.sqrt(variance / 2) * (rng.normal(size=each) + 1j * rng.normal(size=each))
        ) * e

    return precoders.Impairments(**given), draw
