"""The machine assembles, runs, prints and checks programs of passes. It knows no physics."""
