"""Columns, labels, formulas and neighbour graphs."""
