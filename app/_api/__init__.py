"""The public functions, by stage of the chain. None of them prints, or knows a method."""
