"""From a config to a checked step: its source, its calibration, and whether it may resume."""
