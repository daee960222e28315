# Within each subject, leave one session out.
name: session
