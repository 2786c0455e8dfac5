"""faisslsh and its peers, timed in the same run. See `python -m benchmarks.speed --help`."""
