"""`python -m kalmanac` is the `kalmanac` command."""

from kalmanac.cli import main

if __name__ == "__main__":
    main()
