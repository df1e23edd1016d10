"""Tables with a row for each person, and deaths and exposure from them."""
