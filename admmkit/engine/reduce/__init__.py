"""Changes of variables that leave an easier task, with the maps to it and back."""
