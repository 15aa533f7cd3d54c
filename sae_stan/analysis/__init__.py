"""Analysis files: reading one, and carrying it out."""
