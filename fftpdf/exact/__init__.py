"""Closed formulas, right to double precision. They share no numerics with what they check."""

from .bivariate import bivariate_logpdf
from .density import cdf, logpdf, sf
from .support import in_support
from .theta import theta_moment, theta_pdf, theta_sf
from .weights import pole_weights, power_law_weights

__all__ = [
    "bivariate_logpdf",
    "cdf",
    "in_support",
    "logpdf",
    "pole_weights",
    "power_law_weights",
    "sf",
    "theta_moment",
    "theta_pdf",
    "theta_sf",
]
