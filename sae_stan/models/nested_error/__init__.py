"""The nested-error regression."""
