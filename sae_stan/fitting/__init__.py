"""Building a model and sampling from it; predicting from a fit, validating it and saving it."""
