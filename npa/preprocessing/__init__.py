"""The one chain of steps that every command runs, and its doors for Raw objects and live streams."""
