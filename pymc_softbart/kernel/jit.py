"""How the kernel is compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic

from .linking import PartCompiler, WholeCompiler

# Infinities and NaN carry meaning here (impossible trees, failed pivots), so not full fastmath.
_OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# numba notices a change to a cached function's own file, but not to the files of its callees.
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Without the runtime, arrays are passed with no reference counting.
    """
    options = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    compiled = numba.njit(pipeline_class=PartCompiler, **options)(function)
    if hasattr(compiled, "get_call_template"):  # absent where compilation is switched off
        # numba would compile the function again for every literal argument that it meets.
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: resolve(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return compiled


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    try:
        return numba.njit(cache=True, pipeline_class=WholeCompiler, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(pipeline_class=WholeCompiler, **_OPTIONS)(function)


def is_cached(function: Any) -> bool:
    """Whether calling an `entry` function will be spared a compilation."""
    load_index = getattr(getattr(function._cache, "_cache_file", None), "_load_index", dict)
    return bool(function.signatures or load_index())


def _add_attribute(attribute: str, context: Any, builder: Any, *_call: Any) -> Any:
    set.add(builder.function.attributes, attribute)  # llvmlite's own `add` knows only some
    return context.get_dummy_value()


@intrinsic
def keep_code_small(_context: Any) -> Any:
    """Stop LLVM from unrolling and vectorising the calling function's loops.

    Loops over a tree's few nodes gain nothing from that, and it takes long to compile.
    """
    return numba.types.none(), partial(_add_attribute, "optsize")


@intrinsic
def use_widest_vectors(_context: Any) -> Any:
    """Let LLVM use 512-bit registers in the calling function, on a CPU that has them."""
    return numba.types.none(), partial(_add_attribute, '"prefer-vector-width"="512"')
