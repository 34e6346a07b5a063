"""The test firmware: one portable protocol loop and one small port per board."""
