"""Planning an experiment: which genes to measure, and simulated cohorts to try it on."""
