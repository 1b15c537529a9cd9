"""`python -m caviar_mc`."""

from caviar_mc.cli import main

if __name__ == "__main__":
    main()
