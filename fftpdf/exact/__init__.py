"""Closed formulas, right to double precision. They share no numerics with what they check."""

from .density import logpdf

__all__ = ["logpdf"]
