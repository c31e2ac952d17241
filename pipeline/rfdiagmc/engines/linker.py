"""From a function in LLVM's language to the address of its machine code, through the cache."""

import hashlib
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from rfdiagmc.engines import code_cache

_engines: list[Any] = []  # they own the code


def processor() -> tuple[str, str, str]:
    """The system, the processor and each of its instruction sets, as Numba compiles for them."""
    return cpu_target.target_context.codegen().magic_tuple()


@cache
def vector_width() -> int:
    """How many doubles one instruction takes."""
    return 8 if "+avx512f" in processor()[2] else 4


@global_compiler_lock
def linked(text: str, name: str) -> int:
    digest = hashlib.sha256(text.encode()).hexdigest()
    key = repr((digest, *processor(), binding.llvm_version_info))
    code = code_cache.load(key)
    if code is None:
        module = binding.parse_assembly(text)
        module.triple = processor()[0]
        code = _machine().emit_object(module)
        code_cache.save(key, code)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _new_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    if not (address := engine.get_function_address(name)):
        raise RuntimeError("the code was not linked")
    return address


def _new_machine() -> Any:
    triple, cpu, features = processor()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=1, jit=True)


_machine = cache(_new_machine)
