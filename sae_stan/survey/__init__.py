"""Design-based estimates, smoothing of their variances, calibration and linkage."""
