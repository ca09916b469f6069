"""The beamformer as a Keras layer."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._backends import keras, ops, require_own_tensor
from ._design_cache import DesignCache
from ._errors import DesignError
from ._impairments import Impairments
from ._inputs import Complexes, as_channel, as_choice, as_flag, as_numbers, to_numpy
from ._result import Design
from ._settings import Settings

_FORMAT_VERSION = 1
_DTYPES = {"single": "float32", "double": "float64"}
_COMPLEX = {"float32": "complex64", "float64": "complex128"}
_WEIGHTS = ("w_real", "w_imag", "h_real", "h_imag")


@keras.saving.register_keras_serializable(package="precoders")
class MulticastPrecoder(keras.layers.Layer):
    """Sends each symbol from all antennas, x = s w, with w from :func:`precoders.design`.

    ``layer(s)`` uses the beamformer that :meth:`adapt` or :meth:`from_design` gave the layer.
    ``layer(s, h)`` designs for the channels of that call, and leaves the weights aside.

    Shapes:
        s: ``[...]``. Its leading axes match the batch axes of ``h``, if there are any.
        h: ``[*batch, users, antennas]``, or ``[*batch, users, paths, antennas]`` with ``per_path``.
        x: ``[..., antennas]``, complex, in the layer's precision.
        effective channel: ``[*batch, users]``, the nominal ``h @ w``.

    Args:
        method, snr_db and the other keywords of :func:`precoders.design`: Fixed for good.
        normalize: Scale w to unit power, as Sionna's precoders do. The SNR target is then met
            when the noise power is divided by the design's power.
        return_effective_channel: Return ``(x, effective channel)``.
        trainable: Let an optimiser move w, which voids the design's guarantee.
        precision: ``"single"`` or ``"double"``, Sionna's names for Keras's ``dtype``.
        cache_size: How many channels' beamformers are remembered.
    """

    def __init__(
        self,
        *,
        method: str,
        snr_db: ArrayLike = 0.0,
        outage: ArrayLike = 0.1,
        phase_std_deg: ArrayLike | None = None,
        noise_power: ArrayLike = 1.0,
        phase_covariance_deg2: ArrayLike | None = None,
        impairments: Impairments | None = None,
        per_path: bool = False,
        minimize: str = "total",
        trials: int = 1000,
        solver: str = "SCS",
        seed: int = 0,
        normalize: bool = False,
        return_effective_channel: bool = False,
        trainable: bool = False,
        precision: str | None = None,
        cache_size: int = 1024,
        dtype: Any = None,
        name: str | None = None,
    ) -> None:
        if precision is not None:
            if dtype is not None:
                raise ValueError(f"give precision or dtype, not both (dtype is {dtype!r})")
            dtype = _DTYPES[as_choice("precision", precision, _DTYPES)]
        super().__init__(trainable=trainable, dtype=dtype, name=name, autocast=False)
        as_choice("dtype", self.variable_dtype, _COMPLEX)
        self._designs = DesignCache(Settings.pick(locals()), cache_size)
        self._normalize = as_flag("normalize", normalize)
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )
        self._adapted = False

    @classmethod
    def from_design(cls, design: Design, **options: Any) -> Self:
        """A layer with a design's beamformer and settings; ``options`` are the other keywords."""
        if not isinstance(design, Design):
            raise ValueError(f"design must be a precoders.Design, got a {type(design).__name__}")
        for name in options.keys() & design.settings.keys():
            raise ValueError(f"{name} comes from the design, got {name}={options[name]!r}")
        layer = cls(**design.settings, **options)
        layer._keep(design.w, design.h)
        return layer

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the keyword arguments that go to :func:`precoders.design`."""
        return self._designs.settings

    @property
    def w(self) -> Complexes:
        """The beamformer that ``layer(s)`` applies now, as a NumPy array ``[*batch, antennas]``."""
        return to_numpy(self._scaled(self._weight("w"))).astype(np.complex128)

    def adapt(self, h: ArrayLike) -> None:
        """Design for ``h`` and keep the beamformer in the layer's weights.

        A later call replaces it, in compiled functions too, if the shapes are the same.
        """
        channel = as_channel(h, self._designs.per_path)
        self._keep(self._designs.beamformers(channel), channel)

    def __call__(self, s: Any, h: Any = None, **kwargs: Any) -> Any:
        inputs = [_as_input("s", s)] if h is None else [_as_input("s", s), _as_input("h", h)]
        if h is not None:
            # Keeps a Keras model from choosing XLA, under which no design can run.
            self.supports_jit = False
        try:
            return super().__call__(*inputs, **kwargs)
        except DesignError as error:
            # Keras raises a copy with a longer message, which has lost ``users``.
            original = error.__context__
            if isinstance(original, DesignError) and str(original) in str(error):
                raise original from None
            raise

    def call(self, s: Any, h: Any = None) -> Any:
        if h is None:
            w = self._weight("w")
        else:
            w = ops.run_design(self._designs.beamformers, h, self._beamformer_shape(h))
            w = ops.as_complex(w, self.variable_dtype)
        w = self._scaled(w)
        own_axes = _own_axes(tuple(s.shape), tuple(w.shape[:-1]))
        x = ops.as_complex(s, self.variable_dtype)[..., None] * _spread(w, own_axes)
        if not self._return_effective_channel:
            return x
        h = self._weight("h") if h is None else ops.as_complex(h, self.variable_dtype)
        if self._designs.per_path:
            h = ops.total(h, -2)
        return x, ops.total(h * _spread(w, 1), -1)

    def compute_output_spec(self, s: Any, h: Any = None) -> Any:
        w_shape: tuple[Any, ...]
        if h is None and not self._adapted:
            w_shape, users = (None,), None
        elif h is None:
            w_shape = tuple(self.w_real.shape)
            users = self.h_real.shape[len(w_shape) - 1] if self._return_effective_channel else None
        else:
            w_shape, users = self._beamformer_shape(h), h.shape[-self._designs.channel_axes]
        batch, dtype = w_shape[:-1], _COMPLEX[self.variable_dtype]
        _own_axes(tuple(s.shape), batch)
        leading = [b if a == 1 else a for a, b in zip(s.shape, batch, strict=False)]
        x = keras.KerasTensor((*leading, *s.shape[len(batch) :], w_shape[-1]), dtype)
        effective = keras.KerasTensor((*batch, users), dtype)
        return (x, effective) if self._return_effective_channel else x

    def build(self, s_shape: Any = None) -> None:
        """Nothing to do: the weights take their shape from the channel, not from the symbols."""

    def get_config(self) -> dict[str, Any]:
        config = {
            "format_version": _FORMAT_VERSION,
            "normalize": self._normalize,
            "return_effective_channel": self._return_effective_channel,
            "cache_size": self._designs.size,
            "name": self.name,
            "trainable": self.trainable,
            "dtype": self.variable_dtype,
        }
        return self.settings | config

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = dict(config)
        if (version := arguments.pop("format_version", _FORMAT_VERSION)) != _FORMAT_VERSION:
            raise ValueError(
                f"the saved layer has format version {version} and this release reads version "
                f"{_FORMAT_VERSION}; upgrade multicast-linksim"
            )
        return cls(**arguments)

    def get_build_config(self) -> dict[str, Any]:
        # Values, not just shapes: a layer rebuilt without a weights file must not send zeros.
        return {"weights": [weight.tolist() for weight in self.get_weights()]}

    def build_from_config(self, config: dict[str, Any]) -> None:
        self.set_weights(config["weights"])

    def load_own_variables(self, store: Any) -> None:
        self.set_weights([store[str(index)] for index in range(len(store.keys()))])

    def set_weights(self, weights: Any) -> None:
        """Take what ``get_weights`` gave, even if this layer was never adapted."""
        values = [np.asarray(weight, self.variable_dtype) for weight in weights]
        names = _WEIGHTS[: 4 if self._return_effective_channel else 2]
        if not values and not self._adapted:
            return
        if len(values) != len(names):
            raise ValueError(f"weights must be {', '.join(names)}, got {len(values)} arrays")
        if not self._adapted:
            self._add_weights(dict(zip(names, values, strict=True)))
        for name, value in zip(names, values, strict=True):
            if (shape := tuple(getattr(self, name).shape)) != value.shape:
                raise ValueError(
                    f"the layer's {name[0]} has shape {shape} and cannot take the shape "
                    f"{value.shape}: make a new layer for a channel of another size"
                )
        super().set_weights(values)

    def _add_weights(self, values: dict[str, np.ndarray]) -> None:
        # Keras locks a layer at its first call, which may come before the channel is known.
        self._tracker.unlock()
        with keras.name_scope(self.name, caller=self):
            for name, value in values.items():
                learned = name.startswith("w")
                weight = self.add_weight(
                    name=name, shape=value.shape, initializer="zeros", trainable=learned
                )
                setattr(self, name, weight)
        self._adapted = True
        self.build()

    def _keep(self, w: Complexes, h: Complexes) -> None:
        limits = np.finfo(self.variable_dtype)
        power = np.sum(np.abs(w) ** 2, axis=-1)
        if not float(limits.tiny) < power.min() <= power.max() < float(limits.max):
            raise ValueError(
                f"a beamformer of power {power.max():g} does not fit in {self.variable_dtype}: "
                'pass precision="double", or check the units of h and noise_power'
            )
        channel = [h.real, h.imag] if self._return_effective_channel else []
        self.set_weights([w.real, w.imag, *channel])

    def _weight(self, name: str) -> Any:
        if not self._adapted:
            raise ValueError(
                "this MulticastPrecoder has no beamformer yet: call adapt(h) first, make it with "
                "from_design(design), or pass the channel along with the symbols"
            )
        real, imag = getattr(self, f"{name}_real"), getattr(self, f"{name}_imag")
        return ops.from_parts(ops.value_of(real), ops.value_of(imag))

    def _scaled(self, w: Any) -> Any:
        return ops.unit_norm(w) if self._normalize else w

    def _beamformer_shape(self, h: Any) -> tuple[Any, ...]:
        shape, axes = tuple(h.shape), self._designs.channel_axes
        if len(shape) < axes:
            names = "users, paths, antennas" if self._designs.per_path else "users, antennas"
            raise ValueError(f"h must have shape [..., {names}], got shape {shape}")
        return *shape[:-axes], shape[-1]


def _as_input(name: str, value: Any) -> Any:
    if isinstance(value, keras.KerasTensor):
        return value
    if isinstance(value, keras.Variable):
        return ops.value_of(value)
    require_own_tensor(name, value)
    return ops.as_tensor(value if keras.ops.is_tensor(value) else as_numbers(name, value))


def _own_axes(symbols: tuple[Any, ...], batch: tuple[Any, ...]) -> int:
    """How many axes the symbols have after those that they share with a batch of channels."""
    clash = any(
        a is not None and b is not None and a != b and a != 1 and b != 1
        for a, b in zip(symbols, batch, strict=False)
    )
    if clash or len(symbols) < len(batch):
        raise ValueError(
            f"the leading axes of s must match the batch axes {batch} of h, got shape {symbols}"
        )
    return len(symbols) - len(batch)


def _spread(w: Any, axes: int) -> Any:
    """``w`` with new axes before its last."""
    return w[(..., *[None] * axes, slice(None))]
