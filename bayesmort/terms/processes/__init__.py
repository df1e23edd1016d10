"""The priors that an effect can have along one axis."""
