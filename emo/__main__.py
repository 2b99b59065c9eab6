"""``python -m emo`` is the ``emo`` command."""

from emo.cli._app import main

if __name__ == "__main__":
    main()
