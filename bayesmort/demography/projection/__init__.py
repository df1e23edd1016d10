"""Population projections and stable populations."""
