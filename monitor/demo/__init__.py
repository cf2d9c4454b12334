"""The simulated participant at work: the demo, the ward's demo and the example files."""
