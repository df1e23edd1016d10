"""The parts from which a model is stated."""
