"""The command line: options in, library calls, output out."""

from .app import main

__all__ = ["main"]
