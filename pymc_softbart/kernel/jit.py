"""How the kernel is compiled and cached."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic

try:
    from .linking import PART_OPTIONS, WHOLE_OPTIONS
except (ImportError, AttributeError, TypeError):  # numba's insides have moved: compile plainly
    PART_OPTIONS, WHOLE_OPTIONS = {}, {}

# Infinities and NaN carry meaning here (impossible trees, failed pivots), so not full fastmath.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


@cache
def _sources(path: Path) -> dict[Path, bytes]:
    """A module's text, and that of all that it imports from this package."""
    found = {path: path.read_bytes()} if path.is_file() else {}
    for dots, name in re.findall(rb"from (\.+)([\w.]+) import", found.get(path, b"")):
        found |= _sources(path.parents[len(dots) - 1] / f"{name.decode().replace('.', '/')}.py")
    return found


@cache
def _digest(path: Path) -> str:
    """Of all that a function in `path` may call: numba notices changes to its own file alone."""
    return hashlib.sha256(b"".join(_sources(path).values())).hexdigest()[:8]


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls, and that allocates nothing."""
    compiled = numba.njit(**_OPTIONS, **PART_OPTIONS)(function)
    resolve = getattr(compiled, "get_call_template", None)
    if resolve is not None and hasattr(numba.types, "unliteral"):
        # numba would compile the function again for every literal argument that it meets.
        compiled.get_call_template = lambda args, *rest, **named: resolve(
            tuple(map(numba.types.unliteral, args)), *rest, **named
        )
    return compiled


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS, **WHOLE_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS, **WHOLE_OPTIONS)(function)


def cache_folder(function: Any) -> str | None:
    """That of an `entry` function, if any is writable."""
    return getattr(getattr(function, "stats", None), "cache_path", None)


def is_cached(function: Any) -> bool:
    """Whether calling an `entry` function will likely be spared a compilation."""
    if getattr(function, "signatures", True):  # absent where compilation is switched off
        return True
    folder = cache_folder(function)
    index = "*.{}-*.py{}{}*.nbi".format(function.__qualname__, *sys.version_info)
    return folder is not None and any(Path(folder).glob(index))


def _add_attribute(attribute: str, context: Any, builder: Any, *_call: Any) -> Any:
    attributes = getattr(builder.function, "attributes", None)
    if isinstance(attributes, set):  # otherwise go without: these are only hints
        set.add(attributes, attribute)  # llvmlite's own `add` knows only some
    return context.get_dummy_value()


@intrinsic
def keep_code_small(_context: Any) -> Any:
    """Stop LLVM from unrolling and vectorising the calling function's loops.

    Loops over a tree's few nodes gain nothing from that, and it takes long to compile.
    """
    return numba.types.none(), partial(_add_attribute, "optsize")


@intrinsic
def never_inline(_context: Any) -> Any:
    """Keep one copy of the calling function's machine code, for all its callers in an entry."""
    return numba.types.none(), partial(_add_attribute, "noinline")


@intrinsic
def use_widest_vectors(_context: Any) -> Any:
    """Let LLVM use 512-bit registers in the calling function, on a CPU that has them."""
    return numba.types.none(), partial(_add_attribute, '"prefer-vector-width"="512"')
