"""Hardware in the loop: build the firmware, start the board, compare its replies."""
