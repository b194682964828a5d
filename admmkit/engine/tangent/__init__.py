"""The problem at an iterate, with each prox replaced by its derivative."""
