"""Years lived in good health."""
