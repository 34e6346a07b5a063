"""The unknown-input observer for a plant whose mode is known (Chen, Yang, Xie and Zhang)."""
