"""A sample's line, its overall shift and tilt, for every model and test. See docs/normalisation.md."""
