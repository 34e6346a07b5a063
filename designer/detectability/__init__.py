"""Why no observer exists: modes that reach no sensor, and zeros that stop a decoupling."""
