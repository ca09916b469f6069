import os
from functools import partial
from types import SimpleNamespace

import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")


@pytest.fixture(scope="session")
def stack():
    """The installed framework, behind the few operations that the tests need from it."""
    from precoders._base.inputs import to_numpy
    from precoders._layer.backend import FRAMEWORK, keras, ops

    own = _tensorflow() if FRAMEWORK == "tensorflow" else _torch()
    return SimpleNamespace(name=FRAMEWORK, keras=keras, tensor=ops.as_tensor, numpy=to_numpy, **own)


@pytest.fixture(
    params=["eager", *(pytest.param(mode, marks=pytest.mark.slow) for mode in ("graph", "native"))]
)
def in_mode(request, stack):
    """Wraps a function to run eagerly, as a traced graph, or as native code (XLA, Inductor)."""
    return (lambda function: function) if request.param == "eager" else vars(stack)[request.param]


@pytest.fixture
def no_workers(monkeypatch):
    """Campaigns compute in this process, which saves a test the start of another."""
    pool = SimpleNamespace(
        size=lambda: 1,
        submit=lambda function, *arguments: partial(function, *arguments),
        wait=list,
        result=lambda task: task(),
        close=lambda: None,
    )
    monkeypatch.setattr("scenarios._runner.campaign.LocalPool", lambda *_: pool)


def _tensorflow():
    import tensorflow as tf

    def gradients(loss, variables):
        with tf.GradientTape() as tape:
            value = loss()
        return tape.gradient(value, variables)

    return {
        "graph": tf.function,
        "native": lambda function: tf.function(function, jit_compile=True),
        "gradients": gradients,
    }


def _torch():
    import torch

    def compiled(function, backend):
        # Past a few compilations of one piece of code, PyTorch would quietly run it eagerly.
        torch.compiler.reset()
        return torch.compile(function, backend=backend)

    return {
        "graph": lambda function: compiled(function, "aot_eager"),
        "native": lambda function: compiled(function, "inductor"),
        "gradients": lambda loss, variables: torch.autograd.grad(
            loss(), [variable.value for variable in variables]
        ),
    }
