"""`python -m scr_models`, for where the command is not on the path."""

from scr_models.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
