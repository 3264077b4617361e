"""What each command computes and reports. `declarations.py` lists them all, with their flags."""
