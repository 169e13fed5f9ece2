"""Figures and the HTML report. Importing a module of this package imports matplotlib."""

import logging

# Without a writable home matplotlib falls back on a temporary folder, and says so at length.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
