"""Numba's compiler, without the steps that these kernels have no use for.

It leans on numba's internals. Wherever they are not as expected, the usual compiler serves.
"""

import contextlib
import gc
from typing import Any

QUICKER: dict[str, Any] = {}  # options for `numba.njit`

# No kernel has a with block, a nested function or anything to unroll by literals.
_UNUSED_PASSES = {
    "WithLifting",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "DumpParforDiagnostics",
}


def _optimise_once(library: Any, codegen: Any) -> None:
    """Numba runs LLVM's pipeline on each function and then twice on the module. Once is enough."""
    from llvmlite import binding

    machine, layout = codegen._tm, codegen._data_layout
    tuning = binding.create_pipeline_tuning_options(2)
    tuning.loop_unrolling = False  # it costs much time, and gains these loops nothing
    builder = binding.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    module = library._final_module
    library._optimize_functions = lambda part: setattr(part, "data_layout", layout)
    library._optimize_final_module = lambda: passes.run(module, builder)


with contextlib.suppress(ImportError):
    from numba.core.compiler import Compiler

    class _Quicker(Compiler):
        def define_pipelines(self) -> Any:
            pipelines = super().define_pipelines()
            with contextlib.suppress(Exception):
                (steps,) = pipelines
                steps.passes = [s for s in steps.passes if s[0].__name__ not in _UNUSED_PASSES]
            with contextlib.suppress(Exception):
                codegen = self.state.targetctx.codegen()
                library = codegen.create_library(self.state.func_id.func_qualname)
                library.enable_object_caching()
                _optimise_once(library, codegen)
                self.state.library = library
            return pipelines

        def compile_extra(self, function: Any) -> Any:
            """Compiling makes millions of objects that live on, and collecting finds little."""
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile_extra(function)
            finally:
                if collecting:
                    gc.enable()

    QUICKER["pipeline_class"] = _Quicker
