"""Classical Lee-Carter forecasts, and given rates of improvement."""
