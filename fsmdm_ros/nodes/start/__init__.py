"""From settings to a plan of processes, and running it."""
