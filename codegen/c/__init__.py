"""From a Program to C: the observer, the harness that tests it, and a library around it."""
