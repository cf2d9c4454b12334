"""EEG over the Lab Streaming Layer (LSL)."""
