"""Analyses of a Program, and rewrites that keep every bit. The reference uses none of them."""
