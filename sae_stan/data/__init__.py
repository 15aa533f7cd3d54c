"""Checking a user's data: columns, labels, formulas, designs, periods and neighbour graphs."""
