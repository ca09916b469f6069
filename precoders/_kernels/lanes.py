"""Sixteen numbers at a time, for kernels.

A ``Lanes`` value holds sixteen real numbers, such as one quantity for sixteen users, and a
``ComplexLanes`` value sixteen complex ones. Both do arithmetic like single numbers, and stay in
vector registers. They exist because the compiler's own vectoriser gives up on loops as short as
ours (8 antennas, 16 users). A plain number that meets lanes is repeated in each lane and takes
their precision, so one kernel serves single and double precision.

To check a kernel's mathematics, read its lanes as single numbers. This file only tells Numba which
LLVM instructions each operation stands for.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

# For annotations. Python itself never holds such a value.
Lanes = Any
ComplexLanes = Any

# These let a product and a sum fuse, and the sum over lanes take any order.
_FAST = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)


# ---- The types ----


class LanesType(types.Type):
    """Numba's type for ``WIDTH`` real numbers of one ``precision``."""

    def __init__(self, precision: Any) -> None:
        self.precision = precision
        super().__init__(f"Lanes({precision})")


class ComplexLanesType(types.Type):
    """Numba's type for ``WIDTH`` complex numbers: all real parts, and then all imaginary parts."""

    def __init__(self, precision: Any) -> None:
        self.precision = precision
        super().__init__(f"ComplexLanes({precision})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        number = manager.lookup(kind.precision).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, WIDTH))


@register_model(ComplexLanesType)
class _ComplexLanesModel(models.StructModel):
    def __init__(self, manager: Any, kind: ComplexLanesType) -> None:
        part = LanesType(kind.precision)
        super().__init__(manager, kind, [("real", part), ("imag", part)])


@infer_getattr
class _RealAndImag(AttributeTemplate):
    key = ComplexLanesType

    def generic_resolve(self, kind: ComplexLanesType, name: str) -> LanesType | None:
        return LanesType(kind.precision) if name in _Parts._fields else None


@lower_getattr_generic(ComplexLanesType)
def _real_or_imag(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return builder.extract_value(value, _Parts._fields.index(name))


def is_lanes(kind: Any) -> bool:
    return isinstance(kind, LanesType | ComplexLanesType)


def is_complex(kind: Any) -> bool:
    return isinstance(kind, ComplexLanesType | types.Complex)


def precision_of(kind: Any) -> Any:
    """The type of one real number within a value of this type."""
    if is_lanes(kind):
        return kind.precision
    return kind.underlying_float if is_complex(kind) else types.unliteral(kind)


def _real_type(*kinds: Any) -> Any:
    """The real type in which an operation on these is done: lanes, or else the widest number."""
    for kind in kinds:
        if is_lanes(kind):
            return LanesType(kind.precision)
    precisions = [precision_of(kind) for kind in kinds]
    floats = [each for each in precisions if isinstance(each, types.Float)]
    return max(floats) if floats else types.intp


def _complex_type(*kinds: Any) -> Any:
    real = _real_type(*kinds)
    if is_lanes(real):
        return ComplexLanesType(real.precision)
    return types.complex64 if real == types.float32 else types.complex128


def _common_type(*kinds: Any) -> Any:
    return _complex_type(*kinds) if any(map(is_complex, kinds)) else _real_type(*kinds)


# ---- From Numba's values to LLVM's real values, and back ----


class _Parts(NamedTuple):
    """The LLVM values of a real and an imaginary part. A real number has None for the second."""

    real: Any
    imag: Any = None


def _split(context: Any, builder: Any, value: Any, kind: Any, real_type: Any) -> _Parts:
    """The parts of ``value``, each converted to ``real_type``."""
    parts = [value]
    if is_complex(kind):
        parts = [builder.extract_value(value, 0), builder.extract_value(value, 1)]
    if is_lanes(kind):
        return _Parts(*parts)
    source = precision_of(kind)
    parts = [context.cast(builder, part, source, precision_of(real_type)) for part in parts]
    if is_lanes(real_type):
        parts = [_in_every_lane(builder, part) for part in parts]
    return _Parts(*parts)


def _join(builder: Any, parts: _Parts) -> Any:
    return parts.real if parts.imag is None else cgutils.make_anonymous_struct(builder, parts)


def _in_every_lane(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, WIDTH), ir.Undefined)
    in_first_lane = builder.insert_element(empty, number, _INDEX(0))
    all_zero = ir.Constant(ir.VectorType(_INDEX, WIDTH), None)
    return builder.shuffle_vector(in_first_lane, empty, all_zero)


def convert(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Any:
    """Emit ``value`` as the type ``target``, which may be wider: lanes, or complex."""
    parts = _split(context, builder, value, kind, _real_type(target))
    if is_complex(target) and parts.imag is None:
        parts = _Parts(parts.real, ir.Constant(parts.real.type, None))
    return _join(builder, parts)


def _lowering(emit: Callable[..., _Parts]) -> Callable[..., Any]:
    """Numba's form of ``emit``, which takes a builder and the parts of each operand."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real_type = _real_type(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        operands = [_split(context, builder, value, kind, real_type) for value, kind in pairs]
        return _join(builder, emit(builder, *operands))

    return lower


def _function(result_type: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an emitter of one or two operands a function for kernels, on lanes or on numbers."""

    def define(emit: Any) -> Any:
        def of_one(_: Any, a: Any) -> Any:
            return result_type(a)(a), _lowering(emit)

        def of_two(_: Any, a: Any, b: Any) -> Any:
            return result_type(a, b)(a, b), _lowering(emit)

        takes_two = emit.__code__.co_argcount == len(("builder", "a", "b"))
        return intrinsic(of_two if takes_two else of_one)

    return define


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, whose last argument is lanes."""
    number = "f32" if arguments[-1].type.element == ir.FloatType() else "f64"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}{number}")
    return builder.call(function, arguments, fastmath=(*_FAST, "nnan"))


# ---- The four operators ----


def _add(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    real = builder.fadd(a.real, b.real, flags=_FAST)
    if a.imag is None:
        return _Parts(real, b.imag)
    if b.imag is None:
        return _Parts(real, a.imag)
    return _Parts(real, builder.fadd(a.imag, b.imag, flags=_FAST))


def _subtract(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    negated = [builder.fneg(part, flags=_FAST) for part in b if part is not None]
    return _add(builder, a, _Parts(*negated))


def _multiply(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    def product(x: Any, y: Any) -> Any:
        return builder.fmul(x, y, flags=_FAST)

    if a.imag is None:
        return _Parts(*(product(a.real, part) for part in b if part is not None))
    if b.imag is None:
        return _multiply(builder, b, a)
    real = builder.fsub(product(a.real, b.real), product(a.imag, b.imag), flags=_FAST)
    imag = builder.fadd(product(a.real, b.imag), product(a.imag, b.real), flags=_FAST)
    return _Parts(real, imag)


def _divide(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    if b.imag is not None:
        raise NotImplementedError("lanes can be divided by real values only")
    return _Parts(*(builder.fdiv(part, b.real, flags=_FAST) for part in a if part is not None))


def _define_operator(emit: Callable[..., _Parts], *symbols: Any) -> None:
    def result_type(a, b):  # type: ignore[no-untyped-def]
        return _common_type(a, b) if is_lanes(a) or is_lanes(b) else None

    for symbol in symbols:
        type_callable(symbol)(lambda _: result_type)
        for lanes in LanesType, ComplexLanesType:
            lower_builtin(symbol, types.Number, lanes)(_lowering(emit))
            for other in LanesType, ComplexLanesType, types.Number:
                lower_builtin(symbol, lanes, other)(_lowering(emit))


_define_operator(_add, operator.add, operator.iadd)
_define_operator(_subtract, operator.sub, operator.isub)
_define_operator(_multiply, operator.mul, operator.imul)
_define_operator(_divide, operator.truediv)


# ---- Functions of lanes or of plain numbers ----

# Numba compiles a function of its own for each of ``min``, ``max`` and a product of complex
# numbers. These take their place in kernels, because they cost the compiler nothing.
times = _function(_common_type)(_multiply)


def _is_less(builder: Any, a: Any, b: Any) -> Any:
    if isinstance(a.type, ir.IntType):
        return builder.icmp_signed("<", a, b)
    return builder.fcmp_ordered("<", a, b)


@_function(_real_type)
def minimum(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """The lower of two values, or the second if either is NaN."""
    return _Parts(builder.select(_is_less(builder, a.real, b.real), a.real, b.real))


@_function(_real_type)
def maximum(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """The higher of two values, or the second if either is NaN."""
    return _Parts(builder.select(_is_less(builder, b.real, a.real), a.real, b.real))


@_function(_real_type)
def is_below(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    """1 where ``a < b``, and 0 elsewhere. Lanes cannot branch, so they multiply by this."""
    return _Parts(builder.uitofp(_is_less(builder, a.real, b.real), a.real.type))


@_function(_complex_type)
def as_complex(builder: Any, real: _Parts, imag: _Parts) -> _Parts:
    return _Parts(real.real, imag.real)


@_function(_complex_type)
def conj(builder: Any, z: _Parts) -> _Parts:
    return _Parts(z.real, builder.fneg(z.imag, flags=_FAST))


def _real_product(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    of_real = builder.fmul(a.real, b.real, flags=_FAST)
    of_imag = builder.fmul(a.imag, b.imag, flags=_FAST)
    return _Parts(builder.fadd(of_real, of_imag, flags=_FAST))


# Re(conj(a) b), of two complex values.
real_product = _function(_real_type)(_real_product)


@_function(_real_type)
def abs2(builder: Any, z: _Parts) -> _Parts:
    """|z|^2, of a complex value."""
    return _real_product(builder, z, z)


# ---- Functions of lanes only ----


@_function(_real_type)
def sqrt(builder: Any, a: _Parts) -> _Parts:
    return _Parts(_llvm(builder, "sqrt", a.real.type, a.real))


@_function(_real_type)
def log(builder: Any, a: _Parts) -> _Parts:
    return _Parts(_llvm(builder, "log", a.real.type, a.real))


@_function(_real_type)
def rint(builder: Any, a: _Parts) -> _Parts:
    """The nearest whole number."""
    return _Parts(_llvm(builder, "rint", a.real.type, a.real))


@_function(precision_of)
def least(builder: Any, a: _Parts) -> _Parts:
    """The lowest of the lanes, as one number."""
    return _Parts(_llvm(builder, "vector.reduce.fmin", a.real.type.element, a.real))


def _one_lane_type(kind: Any) -> Any:
    return _complex_type(kind.precision) if is_complex(kind) else kind.precision


@_function(_one_lane_type)
def total(builder: Any, a: _Parts) -> _Parts:
    """The sum of the lanes, as one number."""
    number = a.real.type.element
    parts = [part for part in a if part is not None]
    return _Parts(*(_llvm(builder, "vector.reduce.fadd", number, number(0), x) for x in parts))


@_function(_real_type)
def pairs_times_j(builder: Any, a: _Parts) -> _Parts:
    """Take real lanes as pairs (real part, imaginary part), and multiply each pair by j."""
    # The shuffle numbers the lanes of ``a`` first, and goes on with those of ``-a``.
    order = []
    for real in range(0, WIDTH, 2):
        order += [WIDTH + real + 1, real]
    mask = ir.Constant(ir.VectorType(_INDEX, WIDTH), order)
    return _Parts(builder.shuffle_vector(a.real, builder.fneg(a.real), mask))
