"""How often each interval holds the truth: `make calibration`."""
