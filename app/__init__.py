"""Certified switching observers for sensors that drop out, as small bit-exact C."""
