"""Area-level models."""
