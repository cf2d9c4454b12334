"""Reading and writing our own files (profiles, weights, sessions) and users' tables, rules and protocols."""
