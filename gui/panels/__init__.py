"""Controls and dialogs that pages are built from."""
