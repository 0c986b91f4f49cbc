import os
import sys

if __name__ == "__main__":
    # `python -m` looks in the working folder first, where an emcee.py would hide the library.
    if sys.path[0] == os.getcwd():
        sys.path.append(sys.path.pop(0))
    from mlorbit.cli.main import main

    raise SystemExit(main())
