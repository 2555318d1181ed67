"""`python -m ponemu` is the `ponemu` command."""

from ponemu.cli.app import main

if __name__ == "__main__":
    main()
