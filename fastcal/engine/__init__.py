"""Runs a model over a cohort's batches into the store, on threads or on Dask."""
