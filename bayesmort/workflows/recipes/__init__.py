"""Each kind of analysis as a dataclass, which is also its TOML recipe."""
