"""From a grid of cells to labelled variables."""
