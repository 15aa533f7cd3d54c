"""Convergence, predictive checks and leave-one-out."""
