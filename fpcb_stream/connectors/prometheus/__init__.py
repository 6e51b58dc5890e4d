"""PromQL results in as readings, and bands out as metrics."""
