"""The method as its authors ran it: `preset = "paper"`."""
