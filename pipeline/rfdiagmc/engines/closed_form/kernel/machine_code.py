"""Turns a much-used programme into straight-line code, which keeps its values in registers.

The code is f(registers, outputs) on `BLOCK` lanes. It leaves the registers as they are, and puts
output n into row n of `outputs`.
"""

import ctypes
import threading
from weakref import WeakKeyDictionary

import numpy as np

from rfdiagmc.engines.closed_form.kernel import numpy_executor
from rfdiagmc.engines.closed_form.kernel.programme import ONE, ZERO, Programme
from rfdiagmc.engines.linker import linked, vector_width
from rfdiagmc.notices import in_one_line, notify

BLOCK = 64
# Building takes about as long as interpreting so many lanes, for a programme of any length.
_WORTHWHILE = 300_000
_LONGEST = 12_000  # instructions; beyond, the processor cannot hold the code

_lanes: WeakKeyDictionary[Programme, int] = WeakKeyDictionary()
_addresses: WeakKeyDictionary[Programme, int] = WeakKeyDictionary()
_lock = threading.Lock()


def address_of(programme: Programme, lanes: int) -> int:
    """Of the code for a programme that is about to run on so many lanes; 0 to interpret it."""
    with _lock:
        if programme not in _addresses:
            _lanes[programme] = _lanes.get(programme, 0) + lanes
            if _lanes[programme] < _WORTHWHILE:
                return 0
            _addresses[programme] = _checked(programme) if len(programme.code) <= _LONGEST else 0
        return _addresses[programme]


def _checked(programme: Programme) -> int:
    try:
        address = linked(_assembly(programme, vector_width()), "programme")
    except Exception as error:  # whatever stops LLVM, the interpreter gives the same bits
        notify(
            f"Straight-line machine code cannot be built ({in_one_line(error)}), so programmes "
            "are interpreted"
        )
        return 0
    registers = np.random.default_rng(0).uniform(-1, 1, (programme.registers + 1, BLOCK))
    registers[ZERO], registers[ONE] = 0, 1
    found = np.empty((len(programme.outputs), BLOCK))
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(address)
    function(registers.ctypes.data, found.ctypes.data)
    numpy_executor.run(programme.code.tolist(), list(registers))
    expected = registers[programme.outputs[:, 0]]
    if (np.abs(found - expected) <= 1e-10 * np.abs(expected).max(axis=1, keepdims=True)).all():
        return address
    notify("Straight-line machine code failed its check, so programmes are interpreted")
    return 0


def _assembly(programme: Programme, width: int) -> str:
    """The programme in LLVM's language, as a loop over vectors of this width."""
    vector, fused = f"<{width} x double>", f"@llvm.fmuladd.v{width}f64"
    body: list[str] = []
    held: dict[int, str] = {}

    def value(register: int) -> str:
        if register not in held:
            name = held[register] = f"%in{register}"
            body.append(f"{name}.at = getelementptr double, ptr %from, i64 {register * BLOCK}")
            body.append(f"{name} = load {vector}, ptr {name}.at, align 8, !invariant.load !0")
        return held[register]

    def store(row: int, name: str) -> None:
        body.append(f"%out{row} = getelementptr double, ptr %to, i64 {row * BLOCK}")
        body.append(f"store {vector} {name}, ptr %out{row}, align 8")

    code, results = programme.code.tolist(), programme.outputs[:, 0].tolist()
    last_write = {d: step for step, (d, *_) in enumerate(code)}
    rows: dict[int, list[int]] = {}
    for row, register in enumerate(results):
        if register in last_write:
            rows.setdefault(last_write[register], []).append(row)
        else:
            store(row, value(register))
    for step, (d, a, b, c) in enumerate(code):
        if c == ZERO:
            operation = f"fmul {vector} {value(a)}, {value(b)}"
        elif a == ONE:
            operation = f"fadd {vector} {value(b)}, {value(c)}"
        else:
            operands = ", ".join(f"{vector} {value(x)}" for x in (a, b, c))
            operation = f"call {vector} {fused}({operands})"
        held[d] = f"%v{step}"
        body.append(f"{held[d]} = {operation}")
        for row in rows.get(step, ()):
            store(row, held[d])
    return "\n".join(
        [
            f"declare {vector} {fused}({vector}, {vector}, {vector})",
            "define void @programme(ptr noalias %registers, ptr noalias %outputs)",
            # Values that are spilled to an unaligned stack would straddle cache lines.
            "nounwind alignstack(64) {",
            "start:\nbr label %loop\nloop:",
            "%lane = phi i64 [0, %start], [%next, %loop]",
            "%from = getelementptr double, ptr %registers, i64 %lane",
            "%to = getelementptr double, ptr %outputs, i64 %lane",
            *body,
            f"%next = add i64 %lane, {width}",
            f"%more = icmp ult i64 %next, {BLOCK}",
            "br i1 %more, label %loop, label %end\nend:\nret void\n}\n!0 = !{}",
        ]
    )
