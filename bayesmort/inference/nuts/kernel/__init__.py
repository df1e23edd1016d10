"""Compiled steps, and programs of them that give a log density and its gradient."""
