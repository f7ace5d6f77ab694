"""Numba loops: arrays in, arrays out. `fastcal.reference` has their twins, under the same names."""
