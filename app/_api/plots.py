"""Moved to `outputs`."""

from swobs._api.outputs import check_page, check_plot

__all__ = ["check_page", "check_plot"]
