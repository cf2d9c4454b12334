"""Publishing a bed to the network, and listening to many."""
