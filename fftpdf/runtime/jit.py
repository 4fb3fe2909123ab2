"""Compile kernels with numba, cache them on disk, and say so when it takes a while."""

import logging
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# nogil: Python threads run the kernels, since numba's own thread pools don't survive fork.
# "contract" allows fused multiply-adds, and unlike the rest of fastmath keeps inf and NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


@cache
def _fingerprint(name: str) -> int:
    """Return a checksum of a module and of the modules whose compiled functions it imports.

    numba notices only changes to a kernel's own file, and would load stale code after others.
    """
    module = sys.modules[name]
    checksum = zlib.crc32(Path(module.__file__ or "").read_bytes())
    compiled = [
        value
        for value in vars(module).values()
        if isinstance(value, CPUDispatcher) or type(value).__module__ == "numba.core.extending"
    ]
    for other in sorted({getattr(value, "__module__", "") for value in compiled} - {name}):
        if other.startswith("fftpdf."):
            checksum = zlib.crc32(_fingerprint(other).to_bytes(4), checksum)
    return checksum


class _Kernel(CPUDispatcher):
    """Lets Ctrl-C through. If it arrives while a tuple of arrays is returned, numba hides it."""

    def __call__(self, *arguments: Any) -> Any:
        try:
            return super().__call__(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it if any cache directory is writable."""
    # The name of the cache file follows the function's name.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.__class__ = _Kernel
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it. Python can't call it.

    It may not allocate or return arrays, and so it counts no references: those atomic updates
    would be slow in inner loops, and slower still when threads share the arrays.
    """
    options: dict[str, Any] = _OPTIONS | {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "_nrt": False,
    }
    return cast(Function, numba.njit(**options)(function))


class _CompilationNotice(event.Listener):
    """Logs one line when this process first compiles a kernel rather than loading it."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("fftpdf."):
            self.said = True
            logging.getLogger("fftpdf").warning(
                "fftpdf: compiling kernels for this processor. It takes some seconds, once."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
