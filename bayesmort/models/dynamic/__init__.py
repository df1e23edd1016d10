"""The dynamic Lee-Carter model."""
