"""Forecasting models, combined by how well each forecast the fitted years."""
