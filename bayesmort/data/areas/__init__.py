"""What is known of areas besides their deaths: names, covariates, neighbours and boundaries."""
