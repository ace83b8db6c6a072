"""Jobs that cut pixels into pieces and read the rasters at them."""
