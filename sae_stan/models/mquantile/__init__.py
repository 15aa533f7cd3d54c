"""M-quantile regression."""
