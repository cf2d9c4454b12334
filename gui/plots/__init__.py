"""Drawings of estimates and of the signal."""

import os

os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"  # whichever binding the user has named for other programs
