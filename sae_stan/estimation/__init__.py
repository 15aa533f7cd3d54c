"""From posterior draws to area draws and tables."""
