"""The grid, regridding, units and their pieces of pixels, and meshes."""
