"""From any table that a user brings to a Dataset."""
