"""``python -m titanrt.remake``."""

from titanrt.remake.titan import main

if __name__ == "__main__":
    main()
