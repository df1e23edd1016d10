"""Cholesky factors of the curvature: dense, by blocks, or sparse."""
