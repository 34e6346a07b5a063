"""Observers for lost samples and unknown disturbances: luenberger, do, uio and hybrid."""
