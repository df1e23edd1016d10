"""What the figures share: their style, marks, panels and shapes."""
