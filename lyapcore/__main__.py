"""`python -m lyapcore` is the same as `lyapcore`."""

from lyapcore.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
