"""The beamformer as a Keras layer."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import DesignError
from .._inputs import Complexes, as_choice, as_flag, as_numbers, to_numpy
from .._model.impairments import Impairments
from .._result import Design
from .._settings import BUDGETS, FORMAT_1_SETTINGS, Settings
from .backend import keras, ops, require_own_tensor
from .cache import DesignCache

_FORMAT_VERSION = 2
_DTYPES = {"single": "float32", "double": "float64"}
_COMPLEX = {"float32": "complex64", "float64": "complex128"}
# What a budget sets, with the value that stands for "not given".
_FROM_BUDGET: dict[str, Any] = {"snr_db": 0.0, "minimize": "total"}


@keras.saving.register_keras_serializable(package="precoders")
class MulticastPrecoder(keras.layers.Layer):
    """Sends each symbol from all antennas, x = w s, with w from :func:`precoders.design`.

    ``layer(s)`` uses the beamformer that :meth:`adapt` or :meth:`from_design` gave the layer, and
    :meth:`effective_channel` shows what any channel makes of it. ``layer(s, h)`` designs for the
    channels of that call, and leaves the weights aside.

    Shapes:
        s: ``[...]``, or ``[..., groups]``. Its leading axes match the batch axes of ``h``.
        h: ``[*batch, users, antennas]``. Before the antennas come, where they are asked for, the
            elements, the receive antennas and the paths.
        x: ``[..., antennas]``, complex, in the layer's precision.
        effective channel: ``h @ w``, summed over paths: ``[*batch, users]``, and ``[groups]`` last.

    Args:
        method, snr_db and the other keywords of :func:`precoders.design`: Fixed for good.
        total_power, antenna_power: A budget in place of ``snr_db``, as in ``design_for_budget``.
        per_element: ``h`` has an axis after the users, such as subcarriers or times. One
            beamformer meets the targets at all of its elements.
        normalize: Scale w to unit power per stream, as Sionna's precoders do. The target is then
            met when the noise power is scaled by the same factor.
        return_effective_channel: Return ``(x, effective channel)``, of the channel designed for.
        trainable: Let an optimiser move w, which voids the design's guarantee.
        precision: ``"single"`` or ``"double"``, Sionna's names for Keras's ``dtype``.
        cache_size: How many channels' beamformers are remembered.

    Example:
        >>> layer = MulticastPrecoder(method="non-robust", total_power=5)
        >>> layer.adapt([[1, 1j]])
        >>> round(layer.snr_db, 3), tuple(layer([1, -1, 1]).shape)
        (10.0, (3, 2))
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
        groups: ArrayLike | None = None,
        combine: bool = False,
        per_path: bool = False,
        per_element: bool = False,
        minimize: str = "total",
        total_power: float | None = None,
        antenna_power: ArrayLike | None = None,
        phase_only: bool = False,
        phase_bits: int | None = None,
        effort: float = 1.0,
        trials: int = 1000,
        solver: str = "SCS",
        seed: int = 0,
        progress: bool = False,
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
        self._designs = DesignCache(Settings.pick(locals()), cache_size, per_element, progress)
        for setting, value in {"snr_db": snr_db, "minimize": minimize}.items():
            if self.budget and not np.array_equal(value, _FROM_BUDGET[setting]):
                raise ValueError(f"{setting} follows from the budget, got {setting}={value!r}")
        self._normalize = as_flag("normalize", normalize)
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )
        self._adapted = self._warned = False

    @classmethod
    def from_design(cls, design: Design, **options: Any) -> Self:
        """A layer with a design's beamformer and settings; ``options`` are the other keywords."""
        if not isinstance(design, Design):
            raise ValueError(f"design must be a precoders.Design, got a {type(design).__name__}")
        for name in options.keys() & {*Settings.__dataclass_fields__, "per_element"}:
            raise ValueError(f"{name} comes from the design, got {name}={options[name]!r}")
        layer = cls(
            **design.settings | (_FROM_BUDGET if design.budget else {}), **design.budget, **options
        )
        layer._keep(design.w, design.h, design.snr_db)
        return layer

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the keywords for :func:`precoders.design`, or for ``design_for_budget``."""
        settings = self._designs.settings.as_dict()
        return {k: v for k, v in settings.items() if not (self.budget and k in _FROM_BUDGET)}

    @property
    def budget(self) -> dict[str, Any]:
        """``total_power`` or ``antenna_power`` by its keyword, as ``Design.budget``; or empty."""
        limits = {name: getattr(self._designs.settings, name) for name in BUDGETS}
        return {name: limit.tolist() for name, limit in limits.items() if limit is not None}

    @property
    def snr_db(self) -> Any:
        """The target. Under a budget, what the kept design guarantees: one value per channel."""
        if not self.budget:
            return self._designs.settings.snr_db.tolist()
        self._require_adapted()
        reached = to_numpy(ops.value_of(self.reached_db)).astype(float)
        return reached if reached.ndim else float(reached)

    @property
    def w(self) -> Complexes:
        """The beamformer that ``layer(s)`` applies now, in NumPy and shaped as ``Design.w``."""
        return to_numpy(self.beamformer()).astype(np.complex128)

    def adapt(self, h: ArrayLike) -> None:
        """Design for ``h`` and keep the beamformer in the layer's weights.

        A later call replaces it, in compiled functions too, if the shapes are the same.
        """
        channel = self._designs.checked(h)
        w, reached_db = self._designs.designs(channel)
        self._keep(w, channel, reached_db)

    def beamformer(self, h: Any = None) -> Any:
        """As a tensor, the beamformer that ``layer(s)`` or ``layer(s, h)`` applies."""
        if h is None:
            w = self._weight("w")
        else:
            self._warn_if_adapted()
            h = _as_input("h", h)
            w = ops.run_design(self._designs.beamformers, h, self._beamformer_shape(h))
            w = ops.as_complex(w, self.variable_dtype)
        if not self._normalize:
            return w
        return ops.unit_norm(w, [-1, -2][: self._w_axes]) * self._designs.settings.streams**0.5

    def effective_channel(self, h: Any) -> Any:
        """What the channels ``h``, true or nominal, make of the kept beamformer. It never designs.

        The beamformers' batch axes, if any, go with the leading axes of ``h``.
        """
        return self._through(
            ops.as_complex(_as_input("h", h), self.variable_dtype), self.beamformer()
        )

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
        w, s = self.beamformer(h), ops.as_complex(s, self.variable_dtype)
        batch = tuple(w.shape)[: -self._w_axes]
        spread = self._spread(w, _own_axes("s", self._symbol_axes(s), batch))
        x = s[..., None] * spread if self._w_axes == 1 else ops.total(s[..., None, :] * spread, -1)
        if not self._return_effective_channel:
            return x
        h = self._weight("h") if h is None else ops.as_complex(h, self.variable_dtype)
        return x, self._through(h, w)

    def compute_output_spec(self, s: Any, h: Any = None) -> Any:
        settings, axes = self._designs.settings, len(self._designs.axes)
        if h is None and self._adapted:
            batch, antennas = self.w_real.shape[: -self._w_axes], self.w_real.shape[-self._w_axes]
            channel = self.h_real.shape[-axes:] if self._return_effective_channel else ()
        else:
            shape = (None,) * axes if h is None else tuple(h.shape)
            batch, antennas, channel = self._designs.batch_of(shape), shape[-1], shape[-axes:]
        symbols, dtype = self._symbol_axes(s), _COMPLEX[self.variable_dtype]
        _own_axes("s", symbols, tuple(batch))
        leading = [b if a == 1 else a for a, b in zip(symbols, batch, strict=False)]
        x = keras.KerasTensor((*leading, *symbols[len(batch) :], antennas), dtype)
        heard = *channel[: -1 - settings.per_path], *[settings.streams] * (self._w_axes - 1)
        return (
            (x, keras.KerasTensor((*batch, *heard), dtype)) if self._return_effective_channel else x
        )

    def build(self, s_shape: Any = None) -> None:
        """Nothing to do: the weights take their shape from the channel, not from the symbols."""

    def get_config(self) -> dict[str, Any]:
        settings = self.settings | ({"per_element": True} if self._designs.per_element else {})
        config = {
            "format_version": 1 if settings.keys() <= FORMAT_1_SETTINGS else _FORMAT_VERSION,
            "normalize": self._normalize,
            "return_effective_channel": self._return_effective_channel,
            "cache_size": self._designs.size,
            "name": self.name,
            "trainable": self.trainable,
            "dtype": self.variable_dtype,
        }
        return settings | config

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = dict(config)
        if (version := arguments.pop("format_version", 1)) not in range(1, _FORMAT_VERSION + 1):
            raise ValueError(
                f"the saved layer has format version {version} and this release reads versions "
                f"1 to {_FORMAT_VERSION}; upgrade multicast-linksim"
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
        names = ["w_real", "w_imag", *["h_real", "h_imag"] * self._return_effective_channel]
        names += ["reached_db"] * bool(self.budget)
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

    def _keep(self, w: Complexes, h: Complexes, reached_db: Any) -> None:
        limits = np.finfo(self.variable_dtype)
        power = np.sum(np.abs(w) ** 2, axis=(-1, -2)[: self._w_axes])
        if not float(limits.tiny) < power.min() <= power.max() < float(limits.max):
            raise ValueError(
                f"a beamformer of power {power.max():g} does not fit in {self.variable_dtype}: "
                'pass precision="double", or check the units of h and noise_power'
            )
        channel = [h.real, h.imag] if self._return_effective_channel else []
        self.set_weights([w.real, w.imag, *channel, *[reached_db] * bool(self.budget)])

    def _require_adapted(self) -> None:
        if not self._adapted:
            raise ValueError(
                "this precoder has no beamformer yet: call adapt(h) first, make it with "
                "from_design(design), or pass the channel along with the symbols"
            )

    def _warn_if_adapted(self) -> None:
        if self._adapted and not self._warned:
            self._warned = True
            warnings.warn(
                "this precoder holds a design, but a call with h designs again for that h, as if "
                "the transmitter knew it. To judge the design that it holds, leave h out of the "
                "call and use effective_channel(h).",
                stacklevel=2,
            )

    def _weight(self, name: str) -> Any:
        self._require_adapted()
        real, imag = getattr(self, f"{name}_real"), getattr(self, f"{name}_imag")
        return ops.from_parts(ops.value_of(real), ops.value_of(imag))

    @property
    def _w_axes(self) -> int:
        """Those of one beamformer."""
        return 1 if self._designs.settings.groups is None else 2

    def _beamformer_shape(self, h: Any) -> tuple[Any, ...]:
        streams = [self._designs.settings.streams] * (self._w_axes - 1)
        return *self._designs.batch_of(h.shape), h.shape[-1], *streams

    def _symbol_axes(self, s: Any) -> tuple[Any, ...]:
        """The shape of ``s`` without its axis of groups."""
        shape, streams = tuple(s.shape), self._designs.settings.streams
        if self._w_axes == 2 and shape[-1:] not in ((streams,), (None,)):
            raise ValueError(f"s must have shape [..., {streams} groups], got shape {shape}")
        return shape if self._w_axes == 1 else shape[:-1]

    def _spread(self, w: Any, axes: int) -> Any:
        """``w`` with new axes after its batch."""
        return w[(..., *[None] * axes, *[slice(None)] * self._w_axes)]

    def _through(self, h: Any, w: Any) -> Any:
        batch, antennas = tuple(w.shape)[: -self._w_axes], w.shape[-self._w_axes]
        _own_axes("h", self._designs.batch_of(h.shape), batch)
        if h.shape[-1] not in (antennas, None):
            raise ValueError(f"h must have {antennas} antennas last, got shape {tuple(h.shape)}")
        h = ops.total(h, -2) if self._designs.settings.per_path else h
        w = self._spread(w, len(h.shape) - 1 - len(batch))
        return ops.total((h if self._w_axes == 1 else h[..., None]) * w, -self._w_axes)


def _as_input(name: str, value: Any) -> Any:
    if isinstance(value, keras.KerasTensor):
        return value
    if isinstance(value, keras.Variable):
        return ops.value_of(value)
    require_own_tensor(name, value)
    return ops.as_tensor(value if keras.ops.is_tensor(value) else as_numbers(name, value))


def _own_axes(name: str, shape: tuple[Any, ...], batch: tuple[Any, ...]) -> int:
    """How many axes ``shape`` has after those that it shares with a batch of beamformers."""
    clash = any(
        a is not None and b is not None and a != b and a != 1 and b != 1
        for a, b in zip(shape, batch, strict=False)
    )
    if clash or len(shape) < len(batch):
        raise ValueError(
            f"the leading axes of {name} must match the design's batch axes {batch} of h, "
            f"got shape {shape}"
        )
    return len(shape) - len(batch)
