"""The beamformer as a Keras layer. Saved models name this module, so the class stays here."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders._api.result import Design
from precoders._api.settings import BUDGETS, Settings, format_version
from precoders._base.errors import DesignError
from precoders._base.inputs import Complexes, as_choice, as_flag, as_numbers, to_numpy
from precoders._methods.wmmse import Wmmse
from precoders._model.impairments import Impairments

from .backend import keras, ops, require_own_tensor
from .cache import DesignCache
from .weights import LateWeights

_FORMAT_VERSION = 3
_DTYPES = {"single": "float32", "double": "float64"}
_COMPLEX = {"float32": "complex64", "float64": "complex128"}
# What a budget sets, with the value that stands for "not given".
_FROM_BUDGET: dict[str, Any] = {"snr_db": 0.0, "minimize": "total"}


@keras.saving.register_keras_serializable(package="precoders")
class MulticastPrecoder(LateWeights):
    """Sends each symbol from all antennas, x = w s, with w from :func:`precoders.design`.

    ``layer(s)`` uses the beamformer that :meth:`adapt` or :meth:`from_design` gave the layer, and
    :meth:`effective_channel` shows what any channel makes of it. ``layer(s, h)`` designs for the
    channels of that call, and leaves the weights aside.

    Shapes:
        s: ``[...]``, or ``[..., groups]``. Its leading axes match the batch axes of ``h``. With
            ``subbands``, the last axis before the groups holds the elements.
        h: ``[*batch, users, antennas]``. Before the antennas come, where they are asked for, the
            elements, the receive antennas and the paths.
        x: ``[..., antennas]``, complex, in the layer's precision.
        effective channel: ``h @ w``, summed over paths: ``[*batch, users]``, and ``[groups]`` last.

    Args:
        method, snr_db and the other keywords of :func:`precoders.design`: Fixed for good.
        total_power and the other keywords of ``design_for_budget``: A budget in place of
            ``snr_db``. ``"wmmse"`` designs in tensor operations: under XLA too, and with gradients.
        per_element: ``h`` has an axis after the users, such as subcarriers or times. One
            beamformer meets the targets at each of its elements, and not for a ``codeword``.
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
        codeword: str | None = None,
        subbands: ArrayLike | None = None,
        minimize: str = "total",
        subarrays: ArrayLike | None = None,
        total_power: float | None = None,
        antenna_power: ArrayLike | None = None,
        subarray_power: ArrayLike | None = None,
        maximize: str | None = None,
        rate_weights: ArrayLike | None = None,
        min_rates: ArrayLike | None = None,
        rate_table: ArrayLike | None = None,
        phase_only: bool = False,
        phase_bits: int | None = None,
        phase_states: ArrayLike | None = None,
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
        self._axes = self._designs.axes
        for setting, value in {"snr_db": snr_db, "minimize": minimize}.items():
            if self.budget and not np.array_equal(value, _FROM_BUDGET[setting]):
                raise ValueError(f"{setting} follows from the budget, got {setting}={value!r}")
        self._normalize = as_flag("normalize", normalize)
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )
        self._names = "w_real", "w_imag", *["h_real", "h_imag"] * self._return_effective_channel
        self._names += ("reached_db",) * bool(self.budget) + ("share",) * self._axes.banded
        self._wmmse = Wmmse(ops, self.settings) if method == "wmmse" else None
        self._warned = False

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
        """The limit on the power by its keyword, as ``Design.budget``; or empty."""
        limits = {name: getattr(self._designs.settings, name) for name in BUDGETS}
        return {name: limit.tolist() for name, limit in limits.items() if limit is not None}

    @property
    def snr_db(self) -> Any:
        """The target. Under a budget, what the kept design holds, shaped as ``Design.snr_db``."""
        if not self.budget:
            return self._designs.settings.snr_db.tolist()
        reached = to_numpy(self._value("reached_db")).astype(float)
        return reached if reached.ndim else float(reached)

    @property
    def w(self) -> Complexes:
        """The beamformer that ``layer(s)`` applies now, in NumPy and shaped as ``Design.w``."""
        return to_numpy(self.beamformer()).astype(np.complex128)

    def adapt(self, h: ArrayLike, *, mean_power: ArrayLike | None = None) -> None:
        """Design for ``h`` and keep the beamformer in the layer's weights.

        A later call replaces it, in compiled functions too, if the shapes are the same.
        ``mean_power`` is for an ``h`` that is part of a larger channel: what ``estimate_error_db``
        is relative to, as ``[*batch, users, elements]``.
        """
        channel = as_numbers("h", h)
        w, reached_db = self._designs.designs(channel, mean_power)
        self._keep(w, channel, reached_db)

    def beamformer(self, h: Any = None, *, mean_power: Any = None) -> Any:
        """As a tensor, the beamformer that ``layer(s)`` or ``layer(s, h)`` applies."""
        if h is None:
            w, share = self._complex("w"), self._value("share") if self._axes.banded else None
        else:
            self._warn_if_adapted()
            h = _as_input("h", h)
            w = self._designed(h, mean_power)
            share = ops.constant(self._share(h.shape), w) if self._axes.banded else None
        return self._axes.normalized(w, share) if self._normalize else w

    def effective_channel(self, h: Any) -> Any:
        """What the channels ``h``, true or nominal, make of the kept beamformer. It never designs.

        The beamformers' batch axes, if any, go with the leading axes of ``h``.
        """
        h = ops.as_complex(_as_input("h", h), self.variable_dtype)
        return self._axes.through(h, self.beamformer())

    def __call__(self, s: Any, h: Any = None, **kwargs: Any) -> Any:
        inputs = [_as_input("s", s)] if h is None else [_as_input("s", s), _as_input("h", h)]
        if h is not None and self._wmmse is None:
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
        w = self.beamformer(h)
        x = self._axes.send(ops.as_complex(s, self.variable_dtype), w)
        if not self._return_effective_channel:
            return x
        h = self._complex("h") if h is None else ops.as_complex(h, self.variable_dtype)
        return x, self._axes.through(h, w)

    def compute_output_spec(self, s: Any, h: Any = None) -> Any:
        axes, dtype = self._axes, _COMPLEX[self.variable_dtype]
        if h is None and self._adapted:
            w_shape = self.w_real.shape
            h_shape = self.h_real.shape if self._return_effective_channel else ()
        elif h is None:
            w_shape, h_shape = (None,) * len(axes.of_w), (None,) * len(axes.of_h)
        else:
            w_shape, h_shape = axes.beamformer_shape(h.shape), h.shape
        x = keras.KerasTensor(axes.sent_shape(s.shape, w_shape), dtype)
        if not self._return_effective_channel:
            return x
        return x, keras.KerasTensor(axes.effective_shape(h_shape), dtype)

    def get_config(self) -> dict[str, Any]:
        per_element = {"per_element": True} if self._designs.per_element else {}
        config = {
            "format_version": max(format_version(self.settings), 2 if per_element else 1),
            "normalize": self._normalize,
            "return_effective_channel": self._return_effective_channel,
            "cache_size": self._designs.size,
            "name": self.name,
            "trainable": self.trainable,
            "dtype": self.variable_dtype,
        }
        return self.settings | per_element | config

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = dict(config)
        if (version := arguments.pop("format_version", 1)) not in range(1, _FORMAT_VERSION + 1):
            raise ValueError(
                f"the saved layer has format version {version} and this release reads versions "
                f"1 to {_FORMAT_VERSION}; upgrade multicast-linksim"
            )
        return cls(**arguments)

    def _designed(self, h: Any, mean_power: Any) -> Any:
        axes, shape = self._axes, self._axes.beamformer_shape(h.shape)
        if self._wmmse is None or mean_power is not None:
            inputs = [h] if mean_power is None else [h, _as_input("mean_power", mean_power)]
            w = ops.run_design(self._designs.beamformers, inputs, shape)
            return ops.as_complex(w, self.variable_dtype)
        widths, batch = tuple(axes.widths(h.shape).tolist()), len(axes.batch_of(h.shape))
        paths = h.shape[-2] if axes.per_path else 1
        flat = [-1, h.shape[batch], sum(widths), paths, h.shape[-1]]
        h = ops.reshape(ops.as_complex(h, self.variable_dtype), flat)
        w = self._wmmse.for_groups(h, widths)
        return ops.reshape(w, [-1 if size is None else size for size in shape])

    def _share(self, h_shape: Any) -> np.ndarray:
        widths = self._axes.widths(h_shape)
        return widths / widths.sum()

    def _keep(self, w: Complexes, h: Complexes, reached_db: Any) -> None:
        limits = np.finfo(self.variable_dtype)
        power = np.sum(np.abs(w) ** 2, axis=self._axes.of_w)
        if not float(limits.tiny) < power.min() <= power.max() < float(limits.max):
            raise ValueError(
                f"a beamformer of power {power.max():g} does not fit in {self.variable_dtype}: "
                'pass precision="double", or check the units of h and noise_power'
            )
        values = {"w_real": w.real, "w_imag": w.imag, "h_real": h.real, "h_imag": h.imag}
        values |= {"reached_db": reached_db, "share": self._share(h.shape)}
        self.set_weights([values[name] for name in self._names])

    def _warn_if_adapted(self) -> None:
        if self._adapted and not self._warned:
            self._warned = True
            warnings.warn(
                "this precoder holds a design, but a call with h designs again for that h, as if "
                "the transmitter knew it. To judge the design that it holds, leave h out of the "
                "call and use effective_channel(h).",
                stacklevel=2,
            )


def _as_input(name: str, value: Any) -> Any:
    if isinstance(value, keras.KerasTensor):
        return value
    if isinstance(value, keras.Variable):
        return ops.value_of(value)
    require_own_tensor(name, value)
    return ops.as_tensor(value if keras.ops.is_tensor(value) else as_numbers(name, value))
