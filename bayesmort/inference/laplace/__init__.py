"""The nested Laplace approximation."""
