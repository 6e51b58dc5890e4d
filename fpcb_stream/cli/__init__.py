"""The `fpcb-stream` command."""
