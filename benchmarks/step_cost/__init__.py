"""What one step of an observer costs on emulated processors. docs/benchmarks.md has the method."""
