"""The publishers whose data a release rests on."""
