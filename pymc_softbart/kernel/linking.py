"""How numba turns the kernel's functions into machine code: one sealed library per entry point."""

import gc
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):
    """A function that is only ever copied into its callers, so needs no machine code of its own."""

    _final_module: Any

    def _finalize_final_module(self) -> None:
        whole = self._final_module
        # numba still looks up the address of each function's environment, a "common" global.
        shared = [str(value) for value in whole.global_variables if value.linkage.name == "common"]
        self._final_module = self._stub = llvm.parse_assembly("\n".join(shared))
        self._stub.triple, self._stub.data_layout = whole.triple, whole.data_layout
        super()._finalize_final_module()
        self._final_module = whole


class _WholeLibrary(JITCodeLibrary):
    """Machine code that keeps the functions it calls to itself.

    numba exports them as weak symbols, which a process that has just compiled binds to copies that
    were optimised apart and round differently, so that a first run would differ from cached ones.
    Private functions also shed the arguments that they do not use.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class PartCompiler(Compiler):
    """For functions that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class WholeCompiler(Compiler):
    """For functions that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and each collection walks all of PyMC's
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()
