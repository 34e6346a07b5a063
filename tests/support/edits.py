"""Designs as they would be read from an edited file."""


def edited(design, **changes):
    """Return the design with these fields replaced, and no cached property left over."""
    fields = {name: getattr(design, name) for name in type(design).model_fields}
    return type(design)(**fields | changes)
