"""`python -m navfilter` is the `navfilter` command."""

from navfilter.cli import main

if __name__ == "__main__":
    main()
