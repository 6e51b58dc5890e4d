"""The version of the model, which is stored beside every fit and calibration."""

# Raise it whenever stored fits or calibrations no longer suit the code or the network's weights. The engine
# then rebuilds them from the curves.
MODEL_VERSION = 2
