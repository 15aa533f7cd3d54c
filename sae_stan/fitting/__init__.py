"""Building a model, sampling from it, and keeping the fit."""
