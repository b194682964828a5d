"""What happens before the first step: the split into blocks, their units, and shortcuts."""
