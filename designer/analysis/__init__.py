"""What holds for given matrices, whichever method made them."""
