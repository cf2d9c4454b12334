"""PySide6 and pyqtgraph views. They draw the events of core, and call back through `gui.interfaces`."""
