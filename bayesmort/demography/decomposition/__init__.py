"""What ages and causes add to a difference in mortality."""
