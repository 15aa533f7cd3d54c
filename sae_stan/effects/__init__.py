"""The regression of a model: its coefficients and its list of effects."""
