"""Designs of the renewal law to test with."""

from support.designs import design_of, spec_of

RENEWAL = {"method": "renewal"}


def renewal_spec(example="aircraft", observer=None, **changes):
    return spec_of(example, observer=RENEWAL | (observer or {}), **changes)


def renewal_design(example="aircraft", **changes):
    return design_of(example, observer=RENEWAL, **changes)
