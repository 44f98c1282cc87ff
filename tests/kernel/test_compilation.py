"""The kernel compiles whatever has become of numba's private names."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.cpu import CPUTargetOptions

from pymc_softbart.kernel import background, jit, linking
from pymc_softbart.kernel.soft.sweep import sweep

SOURCE = """
@inner
def total(values, power):
    keep_code_small()
    found = 0.0
    for value in values:
        found += value**power
    return found

@entry
def moments(values):
    use_widest_vectors()
    return total(values, 1), total(values, 2)
"""


def moments(module):
    """A small kernel. It has no file, so no cache can stand in for compiling it."""
    names = vars(module).copy()
    exec(SOURCE, names)
    assert not module.is_cached(names["moments"])
    assert names["moments"](np.arange(4.0)) == (6.0, 14.0)
    assert module.is_cached(names["moments"])
    return names["moments"]


def library(function):
    return type(function.overloads[function.signatures[0]].library)


def imported_again(module):
    spec = importlib.util.find_spec(module.__name__)
    fresh = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(fresh)
    return fresh


def test_the_installed_numba_takes_the_fast_path():
    assert library(moments(jit)) is linking._WholeLibrary
    assert {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"} < set(jit.PART_OPTIONS)


def test_a_module_that_has_moved(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("numba.core.codegen.JITCodeLibrary")
        patch.delitem(sys.modules, linking.__name__)
        plain = imported_again(jit)
    assert library(moments(plain)) is not linking._WholeLibrary


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (linking._PartLibrary, "_finalize_final_module"),
        (linking._WholeLibrary, "_optimize_final_module"),
        (linking._WholeLibrary, "__init__"),
    ],
)
def test_a_method_that_has_changed(monkeypatch, kind, method):
    monkeypatch.setattr(kind, method, lambda self: self._renamed)
    is_sealed = library(moments(jit)) is linking._WholeLibrary
    assert is_sealed == (kind is linking._PartLibrary)


def test_an_option_that_is_gone(monkeypatch):
    owner = next(kind for kind in CPUTargetOptions.__mro__ if "_nrt" in vars(kind))
    monkeypatch.delattr(owner, "_nrt")
    assert "_nrt" not in imported_again(linking).PART_OPTIONS


def test_the_background_program_leaves_the_sweep_in_the_cache(monkeypatch):
    ended = []
    with monkeypatch.context() as patch:
        patch.setattr(background, "is_cached", lambda _: False)
        patch.setattr(background.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
        background.begin_compiling()
        ended += background._started
    background.finish_compiling()
    assert [process.returncode for process in ended] == [0]
    assert any(Path(jit.cache_folder(sweep)).glob(f"*.{sweep.__qualname__}-*.nbi"))
