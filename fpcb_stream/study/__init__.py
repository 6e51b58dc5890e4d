"""The paper's experiments, and the comparison of methods on a history."""
