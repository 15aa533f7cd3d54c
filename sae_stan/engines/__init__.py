"""Running Stan programs."""
