"""Many fits: candidate models side by side, and simulation studies."""
