"""Design-based estimates, calibration and linkage."""
