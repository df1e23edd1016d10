"""Life tables that meet given life expectancies."""
