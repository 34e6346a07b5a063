"""Jinja templates: layout only, no decisions."""
