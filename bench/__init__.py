"""`python -m bench.speed` times fastcal beside its peers; `python -m bench.studies` checks its statistics."""
