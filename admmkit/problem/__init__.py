"""From the caller's arguments to tasks for the engine, and from its outcomes to a `Result`."""
