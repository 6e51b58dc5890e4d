"""The forecast and its band: numpy and scipy only, with no clock and no I/O."""
