"""How the engine's kernels see an array: as its address and lengths alone, by single values or by strips.

numba's own arrays carry strides, counts of references and negative indices, which take a quarter of the time to
compile. A view has only `len`, and an index or a row and an index. Nothing checks that an index is in range.
These functions exist only inside kernels: each writes the LLVM code of its call.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typing import signature as signature_of
from numba.extending import NativeValue, intrinsic, lower_builtin, models, register_model, type_callable, unbox

from estim import compiled
from estim.fixed_effects.strips import INTEGER, WIDTH, Strip

AHEAD = 64  # strips
_BARE = {"_nrt": False, "no_rewrites": True}  # no kernel allocates, or has expressions of whole arrays


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled loop that is called with contiguous arrays, also inside named tuples, and sees them as views.

    It calls no other kernel, but only what is `shared`. A call that stays a call may order its sums one way
    when just compiled, and another when read from the cache.
    """
    return compiled.compile_lazily(function, _Viewing, **_BARE)


def shared(function: Callable[..., Any]) -> Any:
    """A part of kernels, which Python cannot call. It is compiled once, and its code is copied into each."""
    return compiled.compile_lazily(function, _Viewing, **_BARE, forceinline=True, no_cpython_wrapper=True)


class View(types.Type):
    """A vector or a matrix, of which an index takes `width` values."""

    def __init__(self, dtype: Any, width: int = 1) -> None:
        self.dtype, self.width = dtype, width
        self.item = Strip(width) if width > 1 else dtype
        super().__init__(f"View({dtype}, {width})")


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    """The address, the length and the length of a row."""

    def __init__(self, manager: Any, view: View) -> None:
        address = manager.lookup(view.dtype).get_data_type().as_pointer()
        super().__init__(manager, view, ir.LiteralStructType([address, INTEGER, INTEGER]))


class _Viewing(CPUDispatcher):
    """Compiles for views what is called with arrays. numba still checks the types of each call."""

    called_with: frozenset[Any] = frozenset()

    @global_compiler_lock
    def compile(self, given: Any) -> Any:
        viewed = tuple(map(_viewed, given))
        entry_point = super().compile(viewed)
        if given != viewed and given not in self.called_with:
            self.called_with |= {given}
            self._insert([each._code for each in given], entry_point, False)
        return entry_point


def _viewed(given: Any) -> Any:
    if isinstance(given, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_viewed(each) for each in given], given.instance_class)
    if not isinstance(given, types.Array):
        return given
    if given.layout != "C" or given.ndim not in (1, 2):
        raise TypeError("A kernel takes only contiguous vectors and matrices.")
    return View(given.dtype)


@unbox(View)
def _from_python(view: View, source: Any, call: Any) -> Any:
    builder = call.builder
    for attribute in ("noinline", "optnone"):  # this wrapper takes far longer to optimise than to run
        builder.function.attributes.add(attribute)
    array = call.context.make_array(types.Array(view.dtype, 2, "C"))(call.context, builder)
    call.pyapi.numba_array_adaptor(source, builder.bitcast(array._getpointer(), call.pyapi.voidptr))
    shape = cgutils.unpack_tuple(builder, array.shape)  # a vector has no rows, and its second entry is never read
    return NativeValue(cgutils.make_anonymous_struct(builder, [array.data, *shape]))


@intrinsic
def as_strips(typing: Any, wide: Any, views: Any) -> Any:
    """A tuple of `views` of floats, in strips that are `SINGLE`, `WIDE` or a multiple of that. Their `len` stays."""
    if any(view.dtype != types.float64 for view in views):
        return None
    in_strips = types.BaseTuple.from_types([View(view.dtype, WIDTH * len(wide) or 1) for view in views])

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if len(wide):  # unrolling the short loops would only slow them, and their compilation
            builder.function.attributes.add("optsize")
        return context.make_tuple(builder, in_strips, cgutils.unpack_tuple(builder, arguments[1]))

    return in_strips(wide, views), write


@intrinsic
def either(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """The `chosen` function if the tuple `condition` has a length. Unlike an `if`, this compiles only that one."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[1 if len(condition) else 2]

    return signature_of(chosen if len(condition) else otherwise, condition, chosen, otherwise), write


@intrinsic
def shifted(typing: Any, view: View, shift: Any) -> Any:
    """The view whose index i is index i + `shift` of this one."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _moved(builder, arguments[0], builder.mul(arguments[1], INTEGER(view.width)))

    return view(view, types.int64), write


@intrinsic
def part(typing: Any, view: View, first: Any, last: Any) -> Any:
    """The single values from `first` up to `last`, as a slice would give them."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        length = builder.sub(arguments[2], arguments[1])
        return builder.insert_value(_moved(builder, arguments[0], arguments[1]), length, 1)

    return view(view, types.int64, types.int64), write


@intrinsic
def row(typing: Any, view: View, index: Any) -> Any:
    """One row of a matrix."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        length = builder.extract_value(arguments[0], 2)
        return builder.insert_value(_moved(builder, arguments[0], builder.mul(arguments[1], length)), length, 1)

    return view(view, types.int64), write


@intrinsic
def fetch_ahead(typing: Any, views: Any, index: Any) -> Any:
    """Ask for the strips of `views` some way beyond `index`, so that they are in the cache when their turn comes."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, to_keep, data = map(cgutils.int32_t, (0, 3, 1))
        width = views[0].width
        for view in cgutils.unpack_tuple(builder, arguments[0]) if width > 1 else ():
            later = _moved(builder, view, builder.mul(builder.add(arguments[1], INTEGER(AHEAD)), INTEGER(width)))
            address = builder.bitcast(builder.extract_value(later, 0), cgutils.voidptr_t)
            builder.call(prefetch, [address, for_reading, to_keep, data])
        return context.get_dummy_value()

    return types.none(views, types.int64), write


def _moved(builder: Any, view: Any, values: Any) -> Any:
    return builder.insert_value(view, builder.gep(builder.extract_value(view, 0), [values]), 0)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (view, kind), (value, index) = signature.args[:2], arguments[:2]
    first = builder.extract_value(value, 0)
    if isinstance(kind, types.BaseTuple):
        rows = context.cast(builder, builder.extract_value(index, 0), kind[0], types.int64)
        first = builder.gep(first, [builder.mul(rows, builder.extract_value(value, 2))])
        kind, index = kind[1], builder.extract_value(index, 1)
    first = builder.bitcast(first, context.get_data_type(view.item).as_pointer())
    return builder.gep(first, [context.cast(builder, index, kind, types.int64)])


@type_callable(len)
def _type_length(typing: Any) -> Any:
    return lambda view: types.int64 if isinstance(view, View) else None


@lower_builtin(len, View)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@type_callable(operator.getitem)
def _type_reading(typing: Any) -> Any:
    return lambda view, index: view.item if isinstance(view, View) else None


@lower_builtin(operator.getitem, View, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size = signature.args[0].dtype.bitwidth // 8
    return builder.load(_address(context, builder, signature, arguments), align=size)


@type_callable(operator.setitem)
def _type_writing(typing: Any) -> Any:
    return lambda view, index, value: types.none(view, index, view.item) if isinstance(view, View) else None


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size = signature.args[0].dtype.bitwidth // 8
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=size)
    return context.get_dummy_value()
