"""Follow a path on a working set, a window of scales at a time."""
