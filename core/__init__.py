"""The mathematics and rules, on arrays and small value types. No Qt, LSL, files or threads."""

VERSION = "0.4.0"  # of the whole program
