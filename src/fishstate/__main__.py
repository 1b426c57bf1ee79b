"""Entry point of ``python -m fishstate``."""

from fishstate.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
