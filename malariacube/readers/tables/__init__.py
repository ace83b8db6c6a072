"""Tables of any format and layout, checked and tied to units."""
