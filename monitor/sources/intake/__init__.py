"""What every source passes through: naming its channels, finding its unit, and marking its gaps."""
