"""The pretrained network that corrects a forecast and gives its scale. training/ makes its weights."""
