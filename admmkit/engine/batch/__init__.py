"""Many like problems, as columns of y or scales of a path are, stepped and checked together."""
