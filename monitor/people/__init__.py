"""The people in the data folder: finding them, summing up their history, and renaming, exporting and erasing."""
