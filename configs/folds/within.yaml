# Within each subject, by recording or by contiguous time.
name: within
