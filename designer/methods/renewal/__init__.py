"""The renewal law of Sugimoto, as published, with the certificates that hold for it."""
