"""`python -m xbm_estimator` is the command `xbm`."""

from .cli.main import main

if __name__ == "__main__":
    main()
