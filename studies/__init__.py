"""Long statistical studies. Each module is a command: `python -m studies.NAME`."""
