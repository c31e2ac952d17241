"""Runs a programme as machine code, on one vector of samples at a time.

Its slots then stay in the processor's nearest caches. Each step is compiled once, for all orders.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rfdiagmc.engines.determinants.kernel.programme import Programme
from rfdiagmc.engines.determinants.kernel.tracing import assembly
from rfdiagmc.engines.linker import linked, vector_width
from rfdiagmc.numerics.jackknife import Array

_listings: WeakKeyDictionary[Programme, Array] = WeakKeyDictionary()


def run(
    programme: Programme, constants: Array, table: Array, inputs: Array, sums: Array | None = None
) -> Array:
    """From inputs [sample, input] to outputs [output, sample]."""
    width, count = vector_width(), len(inputs)
    if count % width:
        assert sums is None, "the samples that fill a vector would be added too"
        inputs = np.concatenate([inputs, np.repeat(inputs[:1], -count % width, axis=0)])
    if programme not in _listings:
        _listings[programme] = _listing(programme, width)
    listing, batches = _listings[programme], len(inputs) // width
    room = np.zeros(programme.slots * width + 8)
    memory = room[-room.ctypes.data % 64 // 8 :][: programme.slots * width].reshape(-1, width)
    memory[: programme.first_input] = constants[:, None]
    given = np.ascontiguousarray(inputs.reshape(batches, width, -1).swapaxes(1, 2), float)
    outputs = np.empty((batches, programme.outputs, width))
    sums = np.empty(1) if sums is None else sums
    arrays = (listing, table, sums, memory, given, memory[programme.first_input :], outputs)
    sizes = (len(programme.calls), batches, given[0].nbytes, outputs[0].nbytes)
    _driver()(*(x.ctypes.data for x in arrays), *sizes)
    return outputs.swapaxes(0, 1).reshape(programme.outputs, -1)[:, :count]


def _listing(programme: Programme, width: int) -> Array:
    """For each call, the address of its code and the offsets of its regions in bytes."""
    listing = []
    for step, sizes, starts in programme.calls:
        listing += [_address(step, sizes, len(starts)), *(8 * width * x for x in starts)]
    return np.array(listing, np.int64)


@cache
def _address(step: Callable[..., None], sizes: tuple[int, ...], regions: int) -> int:
    return linked(assembly(step, sizes, regions, vector_width()), "step")


@cache
def _driver() -> Any:
    """It releases the GIL, as any call through ctypes does."""
    vector = f"<{vector_width()} x double>"

    def copy(name: str, before: str, source: str, target: str, size: str) -> str:
        return f"""br label %{name}
{name}:
%{name}.at = phi i64 [0, %{before}], [%{name}.next, %{name}]
%{name}.from = getelementptr i8, ptr {source}, i64 %{name}.at
%{name}.to = getelementptr i8, ptr {target}, i64 %{name}.at
%{name}.value = load {vector}, ptr %{name}.from, align 8
store {vector} %{name}.value, ptr %{name}.to, align 8
%{name}.next = add i64 %{name}.at, {8 * vector_width()}
%{name}.more = icmp ult i64 %{name}.next, {size}"""

    text = f"""define void @driver(ptr %listing, ptr %table, ptr %sums, ptr %memory, ptr %inputs,
ptr %inlet, ptr %outputs, i64 %calls, i64 %batches, i64 %taken, i64 %made) nounwind {{
start:
%outlet = getelementptr i8, ptr %inlet, i64 %taken
br label %batch
batch:
%from = phi ptr [%inputs, %start], [%further, %finished]
%to = phi ptr [%outputs, %start], [%onwards, %finished]
%left = phi i64 [%batches, %start], [%fewer, %finished]
{copy("fetch", "batch", "%from", "%inlet", "%taken")}
br i1 %fetch.more, label %fetch, label %call
call:
%number = phi i64 [0, %fetch], [%next, %call]
%row = phi ptr [%listing, %fetch], [%below, %call]
%code = load ptr, ptr %row
%starts = getelementptr i64, ptr %row, i64 1
%below = call ptr %code(ptr %table, ptr %sums, ptr %memory, ptr %starts)
%next = add i64 %number, 1
%more = icmp ult i64 %next, %calls
br i1 %more, label %call, label %called
called:
{copy("deliver", "called", "%outlet", "%to", "%made")}
br i1 %deliver.more, label %deliver, label %finished
finished:
%further = getelementptr i8, ptr %from, i64 %taken
%onwards = getelementptr i8, ptr %to, i64 %made
%fewer = sub i64 %left, 1
%again = icmp ugt i64 %fewer, 0
br i1 %again, label %batch, label %end
end:
ret void
}}"""
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7, *[ctypes.c_int64] * 4)
    return kind(linked(text, "driver"))
