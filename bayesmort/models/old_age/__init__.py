"""The laws of old age, and closing tables with them."""
