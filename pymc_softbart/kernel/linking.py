"""How numba turns the kernel's functions into machine code: one sealed library per entry point.

All of this rests on numba's insides, and none of it is needed. Where they have changed, numba's own
pipeline takes over: it compiles and runs more slowly, and a first run may round differently.
"""

import gc
from functools import partial
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.errors import TypingError


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Not one by one, since the module's own passes do all that again."""
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """A function that is only ever copied into its callers, so needs no machine code of its own."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        # numba would optimise the same callees again at every level. A function that asks for
        # small code has no loop to vectorise before it is inlined, and can wait for its entry.
        own = next(each for each in self._final_module.functions if not each.is_declaration)
        if not any(b"optsize" in attributes for attributes in own.attributes):
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        whole = self._final_module
        # numba still looks up the address of each function's environment, a "common" global.
        shared = [str(value) for value in whole.global_variables if value.linkage.name == "common"]
        self._final_module = self._stub = llvm.parse_assembly("\n".join(shared))
        self._stub.triple, self._stub.data_layout = whole.triple, whole.data_layout
        super()._finalize_final_module()
        self._final_module = whole


class _WholeLibrary(_Library):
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


class _LibraryCompiler(Compiler):
    """Compile into `new_library`, or as numba would if that fails."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._plain = partial(Compiler, *arguments, **options)

    def new_library(self, codegen: Any, name: str) -> Any:
        raise NotImplementedError

    def compile_extra(self, function: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and each collection walks all of PyMC's
        try:
            codegen = self.state.targetctx.codegen()
            self.state.library = self.new_library(codegen, function.__qualname__)
            return super().compile_extra(function)
        except TypingError:  # the function's own fault
            raise
        except Exception:
            return self._plain().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _PartCompiler(_LibraryCompiler):
    def new_library(self, codegen: Any, name: str) -> Any:
        return _PartLibrary(codegen, name)


class _WholeCompiler(_LibraryCompiler):
    def new_library(self, codegen: Any, name: str) -> Any:
        library = _WholeLibrary(codegen, name)
        library.enable_object_caching()
        return library


def _options(compiler: type, **wanted: bool) -> dict[str, Any]:
    known = {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    return known | {"pipeline_class": compiler}


# For functions that only compiled code calls. Without the runtime, no references are counted.
PART_OPTIONS = _options(_PartCompiler, no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
# For functions that Python calls.
WHOLE_OPTIONS = _options(_WholeCompiler, no_cfunc_wrapper=True)
