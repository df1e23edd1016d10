"""Life tables, and the rates that they are made from."""
