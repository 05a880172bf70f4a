"""Numba's compiler, set up for kernels whose loops mostly have only a few iterations.

Numba tests each signed index in case it is negative. Here every computed index is read as unsigned
instead, so in a kernel only a literal index or a slice may be negative. Loops are neither vectorised nor
unrolled in part, as the set-up for either costs more than a short loop. The long ones use `engine.vectors`.

This module, `subnormals`, `jit` and `kernel_cache` use internals of numba, which any minor release may
change, so pyproject.toml allows only the one that is tested. CONTRIBUTING.md says how to move to the next.
"""

import gc
from typing import Any

from llvmlite.binding import Linkage
from llvmlite.ir import Branch
from numba import types
from numba.core import codegen, compiler, compiler_machinery, config, ir, ir_utils, untyped_passes
from numba.extending import intrinsic


def _unsigned_type(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned_type(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


@intrinsic  # type: ignore[untyped-decorator]
def _unsigned(_: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.cast(builder, arguments[0], index, signature.return_type)
        if context.enable_nrt:
            context.nrt.incref(builder, signature.return_type, result)
        return result

    return _unsigned_type(index)(index), generate


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """A compiler pass that casts the index of every computed array access to unsigned."""

    _name = "lagfilter_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            statements, block.body = block.body, []
            for statement in statements:
                value = getattr(statement, "value", None)
                if isinstance(statement, ir.SetItem):
                    statement.index = append_call(block, _unsigned, [statement.index], statement.loc)
                elif isinstance(value, ir.Expr) and value.op == "getitem":
                    value.index = append_call(block, _unsigned, [value.index], value.loc)
                block.append(statement)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


def append_call(block: Any, function: Any, arguments: list[Any], place: Any) -> Any:
    """Add a call to the end of a block of numba's code, and return the variable that holds its result."""
    called, result = (block.scope.make_temp(place) for _ in range(2))
    block.append(ir.Assign(ir.Global(function.__name__, function, place), called, place))
    block.append(ir.Assign(ir.Expr.call(called, arguments, (), place), result, place))
    return result


def _forbid_partial_unrolling(module: Any) -> None:
    """Mark every loop as one to unroll only if its count is fixed.

    LLVM reads the mark from a loop's jump back and ignores it elsewhere, so all plain jumps get it.
    """
    mark = module.add_metadata([module.add_metadata(["llvm.loop.unroll.runtime.disable"])])
    mark.operands = (mark, *mark.operands)  # LLVM wants it to name itself first
    for function in module.functions:
        for block in function.blocks:
            if isinstance(block.terminator, Branch):
                block.terminator.set_metadata("llvm.loop", mark)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, without the work on it that nothing would use."""

    is_part = False

    def add_ir_module(self, module: Any) -> None:
        """Take the code that numba has made of the kernel."""
        _forbid_partial_unrolling(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:  # numba sets up the passes for those too
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _finalize_final_module(self) -> None:
        if self.is_part:
            # Each caller gets a copy of a part and makes machine code of that, so the part itself needs none.
            self._shared_module = self._final_module.clone()
            for shared, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
                if not own.is_declaration and own.linkage in (Linkage.external, Linkage.linkonce_odr):
                    shared.linkage, own.linkage = Linkage.linkonce_odr, Linkage.available_externally
        super()._finalize_final_module()


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's usual pipeline, with unsigned indices and without loop vectorisation."""

    def compile_extra(self, function: Any) -> Any:
        """Compile one function with loop vectorisation switched off."""
        library = self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        library.is_part = self.state.flags.no_cpython_wrapper
        library.enable_object_caching()
        # Numba holds its compiler lock meanwhile, so the host program's own functions are not affected.
        before, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, 0
        # Collecting garbage would take a tenth of the time. The next collection takes it all at once.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            config.LOOP_VECTORIZE = before
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        """The nopython passes, plus the one that makes indices unsigned."""
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndices, untyped_passes.ReconstructSSA)
        passes.finalize()
        return [passes]
