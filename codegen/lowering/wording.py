"""The sentences that the headers of several families share."""

from swobs.codegen.lowering.signals import Sampled

START = "Start the observer, or start it again."


def sampling(design: Sampled) -> str:
    """Return the end of a header's first sentence, and what u and y mean in its equations."""
    shifted = design.u_offset.any() or design.y_offset.any()
    meaning = " Here u and y are less their offsets." if shifted else ""
    return f"for one sample every {design.plant.dt:g} s.{meaning}"


def use_of_u(reads: bool) -> str:
    """Return whether `correct` needs u."""
    return "It reads u for D." if reads else "It does not read u, as D is zero: u may be NULL."
