"""Smoothing rates over age, without a sampler."""
