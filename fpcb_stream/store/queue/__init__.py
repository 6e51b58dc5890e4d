"""The work that awaits the schedulers and the workers."""
