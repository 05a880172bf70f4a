"""Kernels that take subnormal numbers, those below 2.2e-308, as zero.

In a stable model, the correlation across a long delay decays through that range. Intel's processors are very
slow over such numbers, and a whole job can take several times as long. So the processor is told to flush them
when the kernel starts, and is put back as it was when the kernel returns. The setting belongs to one thread,
and no Python code runs under it.
"""

import platform
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, compiler_machinery, ir, ir_utils, untyped_passes
from numba.extending import intrinsic

from lagfilter.solver.compiler import Compiler, append_call

CAN_FLUSH = platform.machine().lower() in ("x86_64", "amd64")
_FLUSHING = 0x8040
"""The bits of x86's control register MXCSR that flush subnormal results and subnormal arguments."""


def _move_control(builder: Any, instruction: str, cell: Any) -> None:
    """Store the control register in `cell` with stmxcsr, or load it from there with ldmxcsr."""
    address = builder.bitcast(cell, cgutils.voidptr_t)
    shape = llvm.FunctionType(llvm.VoidType(), [address.type])
    builder.call(
        cgutils.get_or_insert_function(builder.module, shape, f"llvm.x86.sse.{instruction}"), [address]
    )


@intrinsic  # type: ignore[untyped-decorator]
def _start_flushing(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = cgutils.alloca_once(builder, cgutils.int32_t)
        _move_control(builder, "stmxcsr", cell)
        before = builder.load(cell)
        builder.store(builder.or_(before, cgutils.int32_t(_FLUSHING)), cell)
        _move_control(builder, "ldmxcsr", cell)
        return before

    return types.int32(), generate


@intrinsic  # type: ignore[untyped-decorator]
def _restore(_: Any, before: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _move_control(builder, "ldmxcsr", cgutils.alloca_once_value(builder, arguments[0]))
        return context.get_dummy_value()

    return types.void(types.int32), generate


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _FlushThroughout(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """A compiler pass that starts flushing first of all, and restores the setting before every return."""

    _name = "lagfilter_flush_throughout"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        entry = blocks[min(blocks)]
        statements, entry.body = entry.body, []
        before = append_call(entry, _start_flushing, [], entry.loc)
        entry.body += statements
        for block in blocks.values():
            if isinstance(block.terminator, ir.Return):
                leaving = block.body.pop()
                append_call(block, _restore, [before], leaving.loc)
                block.append(leaving)
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True


class FlushingCompiler(Compiler):
    """Compiles a kernel that flushes subnormal numbers. It must not raise, or the setting would stay."""

    def define_pipelines(self) -> list[Any]:
        """The usual passes for a kernel, plus the one that flushes."""
        [passes] = super().define_pipelines()
        passes.add_pass_after(_FlushThroughout, untyped_passes.ReconstructSSA)
        passes.finalize()
        return [passes]
