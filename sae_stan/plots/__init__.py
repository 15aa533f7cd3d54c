"""Plots. Each returns a matplotlib Figure, and none touches pyplot or its settings."""

from .checks import discrepancies, mean_variance, replicates, residuals, traces
from .estimates import against_direct, cv, intervals
from .judging import normal_effects, normal_residuals, validation
from .maps import choropleth
from .over_time import trends

__all__ = [
    "against_direct",
    "choropleth",
    "cv",
    "discrepancies",
    "intervals",
    "mean_variance",
    "normal_effects",
    "normal_residuals",
    "replicates",
    "residuals",
    "traces",
    "trends",
    "validation",
]
