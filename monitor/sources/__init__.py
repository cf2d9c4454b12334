"""Where signals enter: streams, files and the simulator, all brought to one form."""
