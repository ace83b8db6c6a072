"""One model of monthly counts, which screens and fills them, and gives their season, a forecast and alerts."""
