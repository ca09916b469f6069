"""The beamformer as a Keras layer. Saved models name this module, so the class stays here."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders._api.formats import format_version, require_readable
from precoders._api.result import Design
from precoders._api.settings import Settings
from precoders._base.errors import DesignError, warn
from precoders._base.inputs import Complexes, as_choice, as_flag, as_numbers, to_numpy
from precoders._model.impairments import Impairments
from precoders._model.targets import PerChannel

from .axes import LayerAxes
from .backend import keras, ops, require_own_tensor
from .cache import DesignCache
from .designs import BatchOfDesigns, design_of_layer
from .in_tensors import design_in_tensors, tensor_method
from .weights import LateWeights

# The stored format that brought ``per_element``.
_PER_ELEMENT_FORMAT = 2
_DTYPES = {"single": "float32", "double": "float64"}
_COMPLEX = {"float32": "complex64", "float64": "complex128"}
# The settings that follow from a budget, each with the value that stands for "not given".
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
        method, snr_db and the other keywords of ``precoders.design``: Fixed for good. A
            function as ``method`` is not saved: the reopened layer sends, but cannot design.
        total_power and the other keywords of ``design_for_budget``: A budget in place of
            ``snr_db``. ``"gradient"`` and ``"wmmse"`` design in tensor operations, under XLA too.
            Only ``"wmmse"`` passes gradients to ``h``.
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
        method: str | Callable[[Any], Any],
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
        code_blocks: ArrayLike | None = None,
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

        self._settings = Settings(
            method=method,
            snr_db=snr_db,
            outage=outage,
            phase_std_deg=phase_std_deg,
            noise_power=noise_power,
            phase_covariance_deg2=phase_covariance_deg2,
            impairments=impairments,
            groups=groups,
            combine=combine,
            per_path=per_path,
            codeword=codeword,
            subbands=subbands,
            code_blocks=code_blocks,
            minimize=minimize,
            subarrays=subarrays,
            total_power=total_power,
            antenna_power=antenna_power,
            subarray_power=subarray_power,
            maximize=maximize,
            rate_weights=rate_weights,
            min_rates=min_rates,
            rate_table=rate_table,
            phase_only=phase_only,
            phase_bits=phase_bits,
            phase_states=phase_states,
            effort=effort,
            trials=trials,
            solver=solver,
            seed=seed,
        )
        if self.budget:
            _require_left_out("snr_db", snr_db)
            _require_left_out("minimize", minimize)
        self._axes = LayerAxes(self._settings, per_element)
        self._normalize = as_flag("normalize", normalize)
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )

        self._cache = DesignCache(self._settings, self._axes, cache_size, progress)
        self._tensor_method = tensor_method(self._settings, self._axes.per_element)
        self._weight_names = self._names_of_weights()
        self._kept_designs: BatchOfDesigns | None = None
        self._has_warned = False

    @classmethod
    def from_design(cls, design: Design, **options: Any) -> Self:
        """Make a layer that sends a finished design.

        Args:
            design: It gives the layer its beamformer and its settings, the budget included.
            **options: The layer's other keywords, such as ``trainable`` and ``precision``.

        Returns:
            The layer, ready for ``layer(s)``.
        """
        if not isinstance(design, Design):
            raise ValueError(f"design must be a precoders.Design, got a {type(design).__name__}")
        for name, value in options.items():
            if name in Settings.__dataclass_fields__ or name == "per_element":
                raise ValueError(f"{name} comes from the design, got {name}={value!r}")
        keywords = design.settings
        if design.budget:
            keywords = keywords | _FROM_BUDGET | design.budget
        layer = cls(**keywords, **options)
        layer._keep(BatchOfDesigns([design], batch=()), design.h, design.snr_db)
        return layer

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the keywords for :func:`precoders.design`, or for ``design_for_budget``."""
        keywords = self._settings.as_dict()
        if self._settings.function is not None:
            keywords["method"] = self._settings.function
        if self._settings.budget is not None:
            for name in _FROM_BUDGET:
                del keywords[name]
        return keywords

    @property
    def budget(self) -> dict[str, Any]:
        """The limit on the power by its keyword, as ``Design.budget``; or empty."""
        _, budget = self._settings.for_design()
        return budget

    @property
    def snr_db(self) -> Any:
        """The target. Under a budget, what the kept design reached, shaped as ``Design.snr_db``."""
        if self._settings.budget is None:
            return self._settings.snr_db.tolist()
        reached_db = to_numpy(self._value("reached_db")).astype(float)
        if reached_db.ndim == 0:
            return float(reached_db)
        return reached_db if self._settings.for_rates else reached_db.view(PerChannel)

    @property
    def w(self) -> Complexes:
        """The beamformer that ``layer(s)`` applies now, in NumPy and shaped as ``Design.w``."""
        return to_numpy(self.beamformer()).astype(np.complex128)

    @property
    def design(self) -> Design:
        """The ``Design`` from :meth:`adapt` or :meth:`from_design`, for the evaluators.

        After training it has the layer's present ``w``, the old target, and no guarantee.

        Raises:
            ValueError: No ``Design`` describes what the layer sends. That is so with ``normalize``
                or ``per_element``, after its weights were loaded or set, and after training under a
                budget.
        """
        return design_of_layer(
            self._kept_designs,
            self.w,
            normalized=self._normalize,
            per_element=self._axes.per_element,
        )

    def adapt(self, h: ArrayLike, *, mean_power: ArrayLike | None = None) -> None:
        """Design for a channel, and keep the beamformer in the layer's weights.

        A later call replaces it, in compiled functions too, if the shapes are the same.

        Args:
            h: The nominal channel, or a batch of them.
            mean_power: For an ``h`` that is part of a larger channel: what ``estimate_error_db`` is
                relative to, as ``[*batch, users, elements]``.
        """
        self._require_elements_for(mean_power)
        channel = as_numbers("h", h)
        designs = self._cache.designs(channel, mean_power)
        users, *_ = self._axes.full_channel_shape(channel.shape)
        reached_db = designs.reached_db(users if self._settings.for_rates else None)
        self._keep(designs, channel, reached_db)

    def beamformer(self, h: Any = None, *, mean_power: Any = None) -> Any:
        """Give the beamformer that ``layer(s)`` or ``layer(s, h)`` applies.

        Args:
            h: The channels to design for. Without them, the result is the kept beamformer.
            mean_power: As in :meth:`adapt`.

        Returns:
            A tensor that is shaped as ``Design.w``.
        """
        if h is None:
            w = self._complex_value("w")
        else:
            self._warn_if_adapted()
            h = _as_input("h", h)
            w = self._designed(h, mean_power)
        if not self._normalize:
            return w

        if not self._axes.has_subbands:
            shares = None
        elif h is None:
            shares = self._value("share")
        else:
            shares = ops.constant(self._axes.shares(h.shape), w)
        return self._axes.normalized(w, shares)

    def effective_channel(self, h: Any) -> Any:
        """Apply channels to the kept beamformer. This never designs.

        Args:
            h: True or nominal channels. Their leading axes go with the beamformer's batch axes.

        Returns:
            ``h @ w``, as a tensor.
        """
        h = ops.as_complex(_as_input("h", h), self.variable_dtype)
        return self._axes.through(h, self.beamformer())

    def __call__(self, s: Any, h: Any = None, **kwargs: Any) -> Any:
        inputs = [_as_input("s", s)]
        if h is not None:
            inputs.append(_as_input("h", h))
            if self._tensor_method is None:
                # This keeps a Keras model from choosing XLA, under which NumPy cannot run.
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
        if h is None:
            return x, self._axes.through(self._complex_value("h"), w)
        return x, self._axes.through(ops.as_complex(h, self.variable_dtype), w)

    def compute_output_spec(self, s: Any, h: Any = None) -> Any:
        axes = self._axes
        if h is not None:
            w_shape = axes.beamformer_shape(h.shape)
            h_shape = h.shape
        elif self._adapted:
            w_shape = self.w_real.shape
            h_shape = self.h_real.shape if self._return_effective_channel else None
        else:
            w_shape = (None,) * axes.w_rank
            h_shape = (None,) * len(axes.of_h)

        dtype = _COMPLEX[self.variable_dtype]
        x = keras.KerasTensor(axes.sent_shape(s.shape, w_shape), dtype)
        if not self._return_effective_channel:
            return x
        return x, keras.KerasTensor(axes.effective_shape(h_shape), dtype)

    def set_weights(self, weights: Any) -> None:
        """Take what ``get_weights`` gave. They may be for any channel, so ``design`` is lost."""
        super().set_weights(weights)
        self._kept_designs = None

    def get_config(self) -> dict[str, Any]:
        # Only the name of a function is stored.
        config = self.settings | {"method": self._settings.method}
        version = format_version(config)
        if self._axes.per_element:
            config["per_element"] = True
            version = max(version, _PER_ELEMENT_FORMAT)
        return config | {
            "format_version": version,
            "normalize": self._normalize,
            "return_effective_channel": self._return_effective_channel,
            "cache_size": self._cache.size,
            "name": self.name,
            "trainable": self.trainable,
            "dtype": self.variable_dtype,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = dict(config)
        require_readable(arguments.pop("format_version", 1), "the saved layer")
        return cls(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """For copies and pickles. Keras's own way, a saved file, would lose function and design."""
        config = self.get_config() | {"method": self.settings["method"]}
        if self._cache.progress:
            config["progress"] = True
        return _rebuilt, (type(self), config, self.get_weights(), self._kept_designs)

    def _names_of_weights(self) -> tuple[str, ...]:
        """In the order of the stored formats."""
        names = ["w_real", "w_imag"]
        if self._return_effective_channel:
            names += ["h_real", "h_imag"]
        if self._settings.budget is not None:
            names.append("reached_db")
        if self._axes.has_subbands:
            names.append("share")
        return tuple(names)

    def _designed(self, h: Any, mean_power: Any) -> Any:
        self._require_elements_for(mean_power)
        if mean_power is not None:
            mean_power = _as_input("mean_power", mean_power)
        dtype = self.variable_dtype
        if self._tensor_method is not None:
            if mean_power is not None:
                mean_power = ops.as_complex(mean_power, dtype)
            h = ops.as_complex(h, dtype)
            return design_in_tensors(self._tensor_method, self._axes, h, mean_power)

        inputs = [h] if mean_power is None else [h, mean_power]
        w = ops.run_design(self._cache.beamformers, inputs, self._axes.beamformer_shape(h.shape))
        return ops.as_complex(w, dtype)

    def _require_elements_for(self, mean_power: Any) -> None:
        if mean_power is not None and not self._axes.has_elements:
            raise ValueError("mean_power needs per_element or codeword")

    def _keep(self, designs: BatchOfDesigns, h: Complexes, reached_db: Any) -> None:
        w = designs.w
        power = np.sum(np.abs(w) ** 2, axis=tuple(range(-self._axes.w_rank, 0)))
        limits = np.finfo(self.variable_dtype)
        if not float(limits.tiny) < power.min() <= power.max() < float(limits.max):
            raise ValueError(
                f"a beamformer of power {power.max():g} does not fit in {self.variable_dtype}: "
                'pass precision="double", or check the units of h and noise_power'
            )
        values = {
            "w_real": w.real,
            "w_imag": w.imag,
            "h_real": h.real,
            "h_imag": h.imag,
            "reached_db": reached_db,
            "share": self._axes.shares(h.shape),
        }
        self.set_weights([values[name] for name in self._weight_names])
        self._kept_designs = designs

    def _warn_if_adapted(self) -> None:
        if self._adapted and not self._has_warned:
            self._has_warned = True
            warn(
                "this precoder holds a design, but a call with h designs again for that h, as if "
                "the transmitter knew it. To judge the design that it holds, leave h out of the "
                "call and use effective_channel(h)."
            )


def _rebuilt(
    kind: type[MulticastPrecoder],
    config: dict[str, Any],
    weights: list[np.ndarray],
    designs: BatchOfDesigns | None,
) -> MulticastPrecoder:
    layer = kind.from_config(config)
    layer.set_weights(weights)
    layer._kept_designs = designs
    return layer


def _require_left_out(name: str, value: Any) -> None:
    if not np.array_equal(value, _FROM_BUDGET[name]):
        raise ValueError(f"{name} follows from the budget, got {name}={value!r}")


def _as_input(name: str, value: Any) -> Any:
    if isinstance(value, keras.KerasTensor):
        return value
    if isinstance(value, keras.Variable):
        return ops.value_of(value)
    require_own_tensor(name, value)
    if not keras.ops.is_tensor(value):
        value = as_numbers(name, value)
    return ops.as_tensor(value)
