"""The cycles of one path, as fitnesses, calibration and `hpcevo.rhythm` all count them."""
