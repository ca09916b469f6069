"""Small problems with every axis above 1, and their SINRs by the plain definitions."""

from types import SimpleNamespace

import numpy as np
import pytest

from precoders._kernels.draw_table import DrawTable
from precoders._model import definitions

# More users than one block holds, antennas that do not fill their lanes, and draws that do neither.
USERS, ELEMENTS, RECEIVERS, PATHS, ANTENNAS, DRAWS = 19, 5, 3, 2, 5, 45
GROUPS = {"groups": np.arange(USERS) % 3, "snr_db": np.linspace(-5, 5, USERS)}
CODEWORD = {"codeword": "gaussian", "subbands": [2, 3]}
KINDS = {
    "one signal": {},
    "groups": GROUPS,
    "combining": {"combine": True},
    "codeword": GROUPS | CODEWORD,
    "combined codeword": {"combine": True} | CODEWORD,
    "lmmse": GROUPS | {"combine": True},
    "code blocks": GROUPS | CODEWORD | {"code_blocks": [2, 0, 1, 0, 1]},
    "lmmse and code blocks": GROUPS | CODEWORD | {"combine": True, "code_blocks": 2},
}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.fixture(scope="session")
def small(gaussian, make_problem):
    """A ``problem``, a beamformer ``w``, a ``table`` of arbitrary errors, and plain ``scores``."""

    def build(keywords, precision=np.float32):
        elements = [ELEMENTS] if "codeword" in keywords else []
        receivers = [RECEIVERS] if "combine" in keywords else []
        usual = {
            "method": "direct",
            "per_path": True,
            "outage": np.resize([0.1, 0.3, 0.05, 0.7], USERS),
            "noise_power": np.geomspace(0.3, 30, USERS),
            "impairments": {"phase_std_deg": 20, "gain_std_db": 1, "estimate_error_db": -15},
        }
        h = gaussian(USERS, *elements, *receivers, PATHS, ANTENNAS)
        if "code_blocks" in keywords:  # One element then stands for two, in two code blocks.
            h[:, 3] = h[:, 2]
        problem = make_problem(h, **usual | keywords)
        settings = problem.settings

        # Each user has errors e of its own, and an error d in its estimate of the first path.
        e = 1 + 0.4 * gaussian(USERS, DRAWS, PATHS, ANTENNAS, seed=1)
        d = gaussian(USERS, DRAWS, problem.receive_antennas, ANTENNAS, seed=2)
        multipliers = np.concatenate([e, d * e[:, :, :1]], axis=2).reshape(USERS, DRAWS, -1)
        multipliers = multipliers.transpose(2, 0, 1)
        table = DrawTable.of(multipliers.real.astype(precision), multipliers.imag.astype(precision))

        def signals(w, user):
            true_h = np.repeat(problem.h[None, user], DRAWS, axis=0)
            true_h[..., 0, :] += problem.estimate_std[user] * d[user, :, None]
            per_element = problem.elements.beams(w)[settings.subband_of_each(true_h.shape[1])]
            heard = definitions.signals(true_h, e[user], per_element)
            return heard / np.sqrt(settings.noise_power[user])

        def user_scores(w, user):
            sinr = definitions.sinr(signals(w, user), problem.group[user])
            code_block = settings.code_block_of_each(sinr.shape[-1])
            effective = definitions.effective_sinr(sinr, np.log1p, np.expm1, code_block)
            return effective / problem.target[user]

        return SimpleNamespace(
            problem=problem,
            w=gaussian(ANTENNAS, problem.columns, seed=3),
            table=table,
            signals=signals,
            scores=lambda w: np.array([user_scores(w, user) for user in range(USERS)]),
        )

    return build


@pytest.fixture(scope="session")
def numerical_gradient():
    """``df/dRe(w) + j df/dIm(w)`` by central differences, with the axes of w last."""

    def gradient(function, w, step=1e-6):
        steps = step * np.eye(w.size).reshape(-1, *w.shape)
        real = np.array([function(w + dw) - function(w - dw) for dw in steps])
        imag = np.array([function(w + 1j * dw) - function(w - 1j * dw) for dw in steps])
        return np.moveaxis(real + 1j * imag, 0, -1).reshape(*real.shape[1:], *w.shape) / (2 * step)

    return gradient
