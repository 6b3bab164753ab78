"""The kernel compiler turns arithmetic on traced vectors, and a nest of loops round it, into machine code."""
