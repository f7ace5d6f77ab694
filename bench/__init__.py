"""`python -m bench.speed` times fastcal against its peers; `python -m bench.studies` checks its statistics."""
