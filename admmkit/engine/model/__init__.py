"""Plain data: the task, its split into blocks, an iterate, and how a run ended."""
