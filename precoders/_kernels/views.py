"""Arrays as kernels see them: an address and a shape, and nothing else.

A kernel gets each NumPy array as a view. A view has ``len``, ``shape`` and indexing by integers,
where fewer indices than axes give a view of the rest. Indices are not checked, and must not be
negative. If the array came from ``packing.py``, its elements are lanes.

Numba's own arrays can do much more, and carry three times as many fields through every call.
Compiling that took longer than compiling the arithmetic.
"""

import operator
import struct
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.core.typing.templates import infer_global as types_function
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

from .lanes import WIDTH, ComplexLanesType, LanesType, convert, is_complex, is_lanes, precision_of

# For annotations. Python itself passes a NumPy array.
View = Any

# The two fields of a view.
_DATA = 0
_SHAPE = 1
# NumPy's binary interface fixes the fields that follow an array object's header: the address of
# the data, the number of axes, and the address of the shape. These count in words.
_ARRAY_DATA_FIELD = object.__basicsize__ // struct.calcsize("P")
_ARRAY_SHAPE_FIELD = _ARRAY_DATA_FIELD + 2


class ViewType(types.Type):
    """Numba's type for a C-contiguous array of ``ndim`` axes."""

    def __init__(self, element: Any, ndim: int) -> None:
        self.element = element
        self.ndim = ndim
        super().__init__(f"View({element}, {ndim})")


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        shape = types.UniTuple(types.intp, kind.ndim)
        super().__init__(manager, kind, [("data", types.CPointer(kind.element)), ("shape", shape)])


def with_views(kind: Any) -> Any:
    """The type of a kernel's argument, with each array in it replaced by a view."""
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([with_views(each) for each in kind], kind.instance_class)
    if not isinstance(kind, types.Array):
        return kind
    if kind.layout != "C":
        raise TypeError(f"a kernel takes C-contiguous arrays only, got {kind}")
    element = kind.dtype
    if isinstance(element, types.Record):  # One of the two dtypes of packing.py.
        precision = element.typeof("real").dtype
        element = ComplexLanesType(precision) if "imag" in element.fields else LanesType(precision)
    return ViewType(element, kind.ndim)


@unbox(ViewType)
def _from_numpy(kind: ViewType, array: Any, c: Any) -> NativeValue:
    """Read the address and the shape from the fields of the array object, whose type is checked."""
    builder = c.builder
    length_type = c.context.get_value_type(types.intp)
    fields = builder.bitcast(array, length_type.as_pointer().as_pointer())
    data = builder.load(cgutils.gep_inbounds(builder, fields, _ARRAY_DATA_FIELD))
    lengths = builder.load(cgutils.gep_inbounds(builder, fields, _ARRAY_SHAPE_FIELD))
    shape = [builder.load(cgutils.gep_inbounds(builder, lengths, i)) for i in range(kind.ndim)]
    return NativeValue(_view(c.context, builder, kind, data, shape))


def _view(context: Any, builder: Any, kind: ViewType, data: Any, shape: list[Any]) -> Any:
    data = builder.bitcast(data, context.get_data_type(kind.element).as_pointer())
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, shape)])


def _shape(builder: Any, view: Any, kind: ViewType) -> list[Any]:
    return [builder.extract_value(view, [_SHAPE, axis]) for axis in range(kind.ndim)]


# ---- len, shape and indexing ----


@infer_getattr
class _Shape(AttributeTemplate):
    key = ViewType

    def resolve_shape(self, kind: ViewType) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


@lower_getattr(ViewType, "shape")
def _get_shape(context: Any, builder: Any, kind: ViewType, view: Any) -> Any:
    return builder.extract_value(view, _SHAPE)


@type_callable(len)
def _type_of_len(_: Any) -> Any:
    return lambda view: types.intp if isinstance(view, ViewType) else None


@lower_builtin(len, ViewType)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], [_SHAPE, 0])


def _index_types(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


@types_function(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        view, index = arguments
        if not isinstance(view, ViewType):
            return None
        axes_left = view.ndim - len(_index_types(index))
        return (ViewType(view.element, axes_left) if axes_left else view.element)(view, index)


@types_function(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        view, index, _ = arguments
        if isinstance(view, ViewType) and view.ndim == len(_index_types(index)):
            return types.none(*arguments)
        return None


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of ``view[index]``, where these are the first two arguments."""
    view, index = values[:2]
    view_type, index_type = signature.args[:2]
    indices = [index]
    if isinstance(index_type, types.BaseTuple):
        indices = cgutils.unpack_tuple(builder, index)
    pairs = zip(indices, _index_types(index_type), strict=True)
    offset, *others = (context.cast(builder, each, kind, types.intp) for each, kind in pairs)
    for axis in range(1, view_type.ndim):
        offset = builder.mul(offset, builder.extract_value(view, [_SHAPE, axis]), flags=["nsw"])
        if others:
            offset = builder.add(offset, others.pop(0), flags=["nsw"])
    return builder.gep(builder.extract_value(view, _DATA), [offset], inbounds=True)


def _alignment(element: Any) -> int:
    """In bytes. Lanes need be no better aligned than one of their numbers."""
    return precision_of(element).bitwidth // 8


@lower_builtin(operator.getitem, ViewType, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values)
    result = signature.return_type
    if not isinstance(result, ViewType):
        return builder.load(address, align=_alignment(result))
    shape = _shape(builder, values[0], signature.args[0])
    return _view(context, builder, result, address, shape[-result.ndim :])


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view_type, _, value_type = signature.args
    element = view_type.element
    if isinstance(element, types.Integer):
        value = context.cast(builder, values[-1], value_type, element)
    else:
        value = convert(context, builder, values[-1], value_type, element)
    builder.store(value, _address(context, builder, signature, values), align=_alignment(element))
    return context.get_dummy_value()


# ---- Other views of the same memory ----


def _numbers_in(element: Any) -> int:
    """How many real numbers one element holds."""
    parts = 2 if is_complex(element) else 1
    return parts * WIDTH if is_lanes(element) else parts


def _reinterpreted(view: ViewType, element: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *others, last = _shape(builder, values[0], view)
        last = builder.mul(last, last.type(_numbers_in(view.element)))
        last = builder.udiv(last, last.type(_numbers_in(element)))
        data = builder.extract_value(values[0], _DATA)
        return _view(context, builder, signature.return_type, data, [*others, last])

    return ViewType(element, view.ndim)(view), lower


@intrinsic
def as_numbers(_: Any, view: Any) -> Any:
    """The last axis as single real numbers."""
    return _reinterpreted(view, precision_of(view.element))


@intrinsic
def as_lanes(_: Any, view: Any) -> Any:
    """The last axis as real lanes, which it must fill. Complex numbers give their parts in turn."""
    return _reinterpreted(view, LanesType(precision_of(view.element)))


@intrinsic
def flat(_: Any, view: Any) -> Any:
    """All axes as one."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size, *others = _shape(builder, values[0], view)
        for length in others:
            size = builder.mul(size, length)
        data = builder.extract_value(values[0], _DATA)
        return _view(context, builder, signature.return_type, data, [size])

    return ViewType(view.element, 1)(view), lower


@intrinsic
def section(_: Any, view: Any, start: Any, length: Any) -> Any:
    """What ``view[start : start + length]`` is in NumPy."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, *others = _shape(builder, values[0], view)
        data = _address(context, builder, signature, values)
        return _view(context, builder, view, data, [values[-1], *others])

    return view(view, types.intp, types.intp), lower


# ---- Lanes and single numbers ----


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """Lanes that all hold ``value``, real or complex, in the precision of the view ``like``."""
    precision = precision_of(like.element)
    result = ComplexLanesType(precision) if is_complex(value) else LanesType(precision)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return convert(context, builder, values[-1], value, result)

    return result(like, value), lower


def _lane_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Of the real and the imaginary part in one lane of an element of complex lanes."""
    number = context.get_data_type(signature.args[0].element.precision)
    first = builder.bitcast(_address(context, builder, signature, values), number.as_pointer())
    _, _, lane, *_ = values
    real = builder.gep(first, [lane])
    return [real, builder.gep(real, [lane.type(WIDTH)])]


def _complex_number(view: ViewType) -> Any:
    return types.complex64 if view.element.precision == types.float32 else types.complex128


@intrinsic
def get_lane(_: Any, view: Any, index: Any, lane: Any) -> Any:
    """One complex number out of the complex lanes ``view[index]``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _lane_addresses(context, builder, signature, values)
        return cgutils.make_anonymous_struct(builder, [builder.load(each) for each in addresses])

    return _complex_number(view)(view, index, types.intp), lower


@intrinsic
def set_lane(_: Any, view: Any, index: Any, lane: Any, value: Any) -> Any:
    """Put one complex number into the complex lanes ``view[index]``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, address in enumerate(_lane_addresses(context, builder, signature, values)):
            builder.store(builder.extract_value(values[-1], part), address)
        return context.get_dummy_value()

    return types.none(view, index, types.intp, _complex_number(view)), lower
