"""NUTS on a compiled, whitened density."""
