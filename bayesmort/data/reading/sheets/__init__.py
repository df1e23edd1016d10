"""From a file to its grids of cells."""
