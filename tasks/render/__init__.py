"""Jobs that rebuild every member on a shard, and what they map and add up."""
