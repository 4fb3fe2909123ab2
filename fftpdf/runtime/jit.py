"""Compile kernels with numba, cache them on disk, and say so when it takes a while."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# nogil: Python threads run the kernels, since numba's own thread pools don't survive fork.
# "contract" allows fused multiply-adds, and unlike the rest of fastmath keeps inf and NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it if any cache directory is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it. Python can't call it."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **wrappers, **_OPTIONS)(function))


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
