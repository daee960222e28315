"""Line noise, blinks and bad channels."""
