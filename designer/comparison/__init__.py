"""The methods side by side on the same noise and losses, and the choice among them."""
