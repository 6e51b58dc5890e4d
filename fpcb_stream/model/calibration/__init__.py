"""Online calibration: of the bands around the whole curve, and of the ranges for its total and its peak."""
