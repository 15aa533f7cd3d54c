"""Unit-level models of counts and of yes/no answers."""
