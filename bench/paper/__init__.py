"""The tables and figures of Bao and Yin, and error against cost."""
