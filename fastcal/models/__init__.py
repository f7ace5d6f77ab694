"""The statistical models, each behind the interface of `fastcal.models.interface`."""
