"""numba's compiler with only the passes that plain loops over pointers need."""

import operator
from functools import cached_property
from typing import Any

from llvmlite import ir
from llvmlite.binding import Linkage
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.cgutils import alloca_once
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.ir import Branch, Jump
from numba.core.lowering import Lower
from numba.core.typed_passes import InlineOverloads, IRLegalization, NativeLowering, NopythonRewrites
from numba.core.untyped_passes import (
    DeadBranchPrune,
    FindLiterallyCalls,
    InlineClosureLikes,
    InlineInlinables,
    LiteralPropagationSubPipelinePass,
    LiteralUnroll,
    MakeFunctionToJitFunction,
    RewriteSemanticConstants,
    WithLifting,
)

NEEDLESS = (
    WithLifting,
    InlineClosureLikes,
    RewriteSemanticConstants,
    DeadBranchPrune,
    NopythonRewrites,
    MakeFunctionToJitFunction,
    InlineInlinables,
    FindLiterallyCalls,
    LiteralUnroll,
    LiteralPropagationSubPipelinePass,
    InlineOverloads,
    IRLegalization,  # which would mark where each variable is freed
)


class _Plainly(Lower):
    def lower_inst(self, inst: Any) -> None:
        """Each loop is vectorised once. LLVM would also interleave and unroll it, which a short block never repays."""
        super().lower_inst(inst)
        if isinstance(inst, Jump | Branch) and any(target in self._loop_heads for target in inst.get_targets()):
            module = self.module
            hints = [["llvm.loop.unroll.disable"], ["llvm.loop.interleave.count", ir.IntType(32)(1)]]
            name = module.add_metadata([f"loop {len(module.metadata)}"])
            name.operands = (name, *map(module.add_metadata, hints))
            self.builder.block.terminator.set_metadata("llvm.loop", name)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> ir.Value:
        """With the types that inference found. numba would search NumPy's functions for them again."""
        if operation is operator.pow or expression.op != "binop":
            return super().lower_binop(result, expression, operation)
        signature = self.fndesc.calltypes[expression]
        operands = zip((expression.lhs, expression.rhs), signature.args, strict=True)
        values = [self._cast_var(operand, kind) for operand, kind in operands]
        lowered = self.context.get_function(self.context.typing_context.resolve_value_type(operation), signature)
        return self.context.cast(self.builder, lowered(self.builder, values), signature.return_type, result)

    def alloca_lltype(self, name: str, lltype: ir.Type, datamodel: object = None) -> ir.Value:
        """numba would also work out each variable's size, for a debugger."""
        return alloca_once(self.builder, lltype, name=name)

    @cached_property
    def _loop_heads(self) -> set[int]:
        return set(compute_cfg_from_blocks(self.blocks).loops())


@register_pass(mutates_CFG=True, analysis_only=False)
class _PlainLowering(NativeLowering):
    _name = "scr_models_lowering"
    lowering_class = _Plainly


class _OptimisedOnce(JITCodeLibrary):
    def add_ir_module(self, module: ir.Module) -> None:
        """numba keeps a function apart from its C entry point, so that each call would be two."""
        for entry in (function for function in module.functions if function.name.startswith("cfunc.")):
            for step in (step for block in entry.blocks for step in block.instructions):
                if isinstance(step, ir.CallInstr):
                    step.attributes.discard("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: object) -> None:
        """The passes over the whole module do all that these would."""

    def _optimize_final_module(self) -> None:
        """numba's first round of passes is for counted references, which pointers do not have."""
        for function in self.get_defined_functions():
            if not function.name.startswith("cfunc."):
                function.linkage = Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _ForCallers(_OptimisedOnce):
    """An inlined function never runs by itself, so only its callers are optimised and made into machine code."""

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage == Linkage.external:
                function.linkage = Linkage.available_externally


class Lean(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        library = _ForCallers if self.state.flags.forceinline else _OptimisedOnce
        self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        kept = ((step, words) for step, words in manager.passes if step not in NEEDLESS)
        manager.passes = [(_PlainLowering if step is NativeLowering else step, words) for step, words in kept]
        manager.finalize()
        return [manager]
