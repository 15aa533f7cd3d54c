"""Judging a fit: convergence, predictive checks, leave-one-out, guards and the verdict."""
