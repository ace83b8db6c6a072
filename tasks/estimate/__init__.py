"""Jobs that fit the spatial models, draw their replicates and rake them."""
