"""Models of a categorical answer."""
