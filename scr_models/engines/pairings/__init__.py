"""The engine of flanks, which samples which of them are one animal."""
