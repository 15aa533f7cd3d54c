"""Checking and reading tables, formulas and neighbour graphs."""
