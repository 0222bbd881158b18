"""Fits the model to recorded incidents, forecasts from them, and scores that beside rivals."""
