"""A plug-in for ann-benchmarks. docs/frameworks.md says how to run it."""
