"""Weights whose shapes are not known until a design, or a saved model, supplies their values."""

from typing import Any

import numpy as np

from .backend import keras, ops


class LateWeights(keras.layers.Layer):
    """A layer that makes the weights ``_names`` at the first ``set_weights``.

    A complex array is kept as two real weights, because Adam mishandles a complex one.
    """

    _names: tuple[str, ...] = ()
    _adapted = False

    def build(self, s_shape: Any = None) -> None:
        """Nothing to do: the weights take their shape from the channel, not from the symbols."""

    def get_build_config(self) -> dict[str, Any]:
        # Values, not just shapes: a layer rebuilt without a weights file must not send zeros.
        return {"weights": [weight.tolist() for weight in self.get_weights()]}

    def build_from_config(self, config: dict[str, Any]) -> None:
        self.set_weights(config["weights"])

    def load_own_variables(self, store: Any) -> None:
        self.set_weights([store[str(index)] for index in range(len(store.keys()))])

    def set_weights(self, weights: Any) -> None:
        """Take what ``get_weights`` gave, even if this layer was never adapted."""
        values, names = [np.asarray(weight, self.variable_dtype) for weight in weights], self._names
        if not values and not self._adapted:
            return
        if len(values) != len(names):
            raise ValueError(f"weights must be {', '.join(names)}, got {len(values)} arrays")
        if not self._adapted:
            self._add_weights(dict(zip(names, values, strict=True)))
        for name, value in zip(names, values, strict=True):
            if (shape := tuple(getattr(self, name).shape)) != value.shape:
                raise ValueError(
                    f"the layer's {name.partition('_')[0]} has shape {shape} and cannot take the "
                    f"shape {value.shape}: make a new layer for a channel of another size"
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

    def _value(self, name: str) -> Any:
        if not self._adapted:
            raise ValueError(
                "this precoder has no beamformer yet: call adapt(h) first, make it with "
                "from_design(design), or pass the channel along with the symbols"
            )
        return ops.value_of(getattr(self, name))

    def _complex(self, name: str) -> Any:
        return ops.from_parts(self._value(f"{name}_real"), self._value(f"{name}_imag"))
