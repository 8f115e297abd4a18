"""LLVM text to machine code, and machine code to a Python function, through llvmlite's public interface."""

import ctypes
import platform
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mctdh_sym.fock.native.kinds import SCALARS, Unsupported

EXCEPTIONS = (ValueError, IndexError, RuntimeError, MemoryError, FloatingPointError, OverflowError)

_PREFIX = (
    "mctdh_sym."  # LLVM's symbols are shared with numba, which gives its own meaning to PyExc_ValueError
)
_NUMPY_SLOTS = {"PyArray_New": 93, "PyArray_SetBaseObject": 282}  # in the table of NumPy's C interface
_BLAS = ("dgemm", "zgemm", "dgemv", "zgemv")
_OBJECT_HEADER = 16  # bytes; debugging and free-threaded builds of Python have more


def _python_function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def class_symbol(cls: type) -> str:
    """The name under which machine code finds a class."""
    return f"{_PREFIX}{cls.__module__}.{cls.__name__}"


@cache
def _llvm() -> Any:
    tested = (sys.implementation.name, sys.platform, platform.machine()) == ("cpython", "linux", "x86_64")
    if not (tested and object.__basicsize__ == _OBJECT_HEADER and np.__version__.startswith("2.")):
        raise Unsupported("this platform")
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor() -> tuple[str, str]:
    return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()


def target() -> str:
    """All on which machine code depends, besides its text."""
    return f"{_llvm().llvm_version_info} {_processor()}"


def _machine() -> Any:
    name, features = _processor()
    features += ",+prefer-no-gather,+prefer-no-scatter"  # they made the hole kernels a third slower
    host = _llvm().Target.from_triple(_llvm().get_process_triple())
    return host.create_target_machine(name, features, opt=2, reloc="static", codemodel="jitdefault", jit=True)


def compile_text(text: str) -> bytes:
    """The object file of a module."""
    llvm, machine = _llvm(), _machine()
    module = llvm.parse_assembly(f'target datalayout = "{machine.target_data}"\n{text}')
    module.triple = machine.triple
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    # Copies of a loop's body would double the time to compile, and the kernels run no faster with them.
    options.loop_unrolling = options.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _pointer(capsule: Any) -> int:
    name = _python_function("PyCapsule_GetName", ctypes.c_char_p, ctypes.py_object)(capsule)
    return _python_function("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        capsule, name
    )


@cache
def _engine() -> Any:
    from numpy._core.multiarray import _ARRAY_API

    llvm, table = _llvm(), ctypes.cast(_pointer(_ARRAY_API), ctypes.POINTER(ctypes.c_void_p))
    for name, slot in _NUMPY_SLOTS.items():
        llvm.add_symbol(_PREFIX + name, table[slot])
    for cls in (*SCALARS, *EXCEPTIONS, np.ndarray):
        llvm.add_symbol(class_symbol(cls), id(cls))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    # It is never freed: functions and arrays point into its code until the interpreter is gone.
    _python_function("Py_IncRef", None, ctypes.py_object)(engine)
    return engine


@cache
def _link_blas() -> None:
    from scipy.linalg.cython_blas import __pyx_capi__ as routines

    for name in _BLAS:
        _llvm().add_symbol(_PREFIX + name, _pointer(routines[name]))


@cache
def _address(symbol: str, code: bytes) -> int:
    if any(name.encode() in code for name in _BLAS):
        _link_blas()
    engine = _engine()
    engine.add_object_file(_llvm().ObjectFileRef.from_data(code))
    engine.finalize_object()
    if address := engine.get_global_value_address(symbol):
        return address
    raise RuntimeError("LLVM did not load the machine code")


def load(code: bytes, symbol: str, other: Callable[..., Any]) -> Callable[..., Any]:
    """The function that an object file defines as `symbol`. It hands arguments of other types to `other`."""
    new = _python_function(
        "PyCFunction_NewEx", ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    return new(_address(symbol, code), other, None)
