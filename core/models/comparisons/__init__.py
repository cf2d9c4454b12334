"""The encoders and decoders of the papers, and others to compare with. The default method uses none of them."""
