"""Weights whose shapes are not known until a design, or a saved model, supplies their values."""

from typing import Any

import numpy as np

from precoders._base.inputs import to_numpy

from .backend import keras, ops

# Only the beamformer can be trained. The other weights record its design.
_TRAINABLE = ("w_real", "w_imag")


class LateWeights(keras.layers.Layer):
    """A layer that makes the weights ``_weight_names`` at the first ``set_weights``.

    A complex array is kept as two real weights, because Adam mishandles a complex one.
    """

    _weight_names: tuple[str, ...] = ()
    _adapted = False

    def build(self, s_shape: Any = None) -> None:
        """Nothing to do: the weights take their shape from the channel, not from the symbols."""

    def get_build_config(self) -> dict[str, Any]:
        # It holds values, not just shapes: a layer rebuilt without a weights file must not send 0.
        return {"weights": [weight.tolist() for weight in self.get_weights()]}

    def build_from_config(self, config: dict[str, Any]) -> None:
        self.set_weights(config["weights"])

    def load_own_variables(self, store: Any) -> None:
        self.set_weights([store[str(index)] for index in range(len(store.keys()))])

    def set_weights(self, weights: Any) -> None:
        """Take what ``get_weights`` gave, even if this layer was never adapted."""
        values = [np.asarray(weight, self.variable_dtype) for weight in weights]
        names = self._weight_names
        if not values and not self._adapted:
            return
        if len(values) != len(names):
            raise ValueError(f"weights must be {', '.join(names)}, got {len(values)} arrays")
        by_name = dict(zip(names, values, strict=True))
        if not self._adapted:
            self._add_weights(by_name)
        for name, value in by_name.items():
            shape = tuple(getattr(self, name).shape)
            if shape != value.shape:
                raise ValueError(
                    f"the layer's {name.removesuffix('_real')} has shape {shape} and cannot take "
                    f"the shape {value.shape}: make a new layer for a channel of another size"
                )
        super().set_weights(values)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        """PyTorch's hook in ``load_state_dict``, which it calls before it visits the weights.

        Keras files a weight under the layer's name, as in ``_torch_params.precoder_3/w_real``. That
        name differs between two layers, and a layer that was never adapted has no weights yet.
        """
        prefix_of_weights = f"{prefix}_torch_params."
        keys = {key.rpartition("/")[2]: key for key in state if key.startswith(prefix_of_weights)}
        if keys.keys() == set(self._weight_names):
            values = [state.pop(keys[name]) for name in self._weight_names]
            self.set_weights([to_numpy(value) for value in values])
            for name, value in zip(self._weight_names, values, strict=True):
                state[prefix_of_weights + getattr(self, name).path] = value
        super()._load_from_state_dict(state, prefix, *others)

    def _add_weights(self, values: dict[str, np.ndarray]) -> None:
        # Keras locks a layer at its first call, which may come before the channel is known.
        self._tracker.unlock()
        with keras.name_scope(self.name, caller=self):
            for name, value in values.items():
                weight = self.add_weight(
                    name=name, shape=value.shape, initializer="zeros", trainable=name in _TRAINABLE
                )
                setattr(self, name, weight)
        self._adapted = True
        self.build()

    def _value(self, name: str) -> Any:
        if not self._adapted:
            raise ValueError(
                "this precoder has no beamformer yet: call adapt(h) first, make it with "
                "from_design(design), or pass the channel along with the symbols"
            )
        return ops.value_of(getattr(self, name))

    def _complex_value(self, name: str) -> Any:
        return ops.from_parts(self._value(f"{name}_real"), self._value(f"{name}_imag"))
