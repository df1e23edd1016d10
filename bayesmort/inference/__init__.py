"""Mode, curvature, NUTS, Laplace and diagnostics, for any latent Gaussian count model."""
