"""The ingester, the scheduler and the worker, and what runs them."""
