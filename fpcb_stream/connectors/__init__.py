"""Links to other systems: readings come in from them, and messages go out to them."""
