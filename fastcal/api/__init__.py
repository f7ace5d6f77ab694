"""The public functions and classes, which `fastcal` exports."""
