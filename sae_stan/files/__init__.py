"""Reading tables and boundaries, and writing a file whole or not at all."""
