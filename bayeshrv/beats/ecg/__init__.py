"""From one lead of an ECG to intervals with their kinds."""
