"""Laws of mortality, given or fitted by maximum likelihood."""
