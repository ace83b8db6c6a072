"""The report's interactive map: its data, packed to a size, and the scripts that show them."""
