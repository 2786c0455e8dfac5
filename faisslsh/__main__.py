"""`python -m faisslsh` is the same as the `faisslsh` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
