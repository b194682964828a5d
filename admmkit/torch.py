"""A PyTorch layer."""
