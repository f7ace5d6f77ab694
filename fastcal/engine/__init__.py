"""Runs a model over a cohort's chunks into the store, on threads or on Dask."""
