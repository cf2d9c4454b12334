"""The mathematics and rules, on arrays and small value types. No Qt, LSL, files or threads."""
