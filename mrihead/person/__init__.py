"""From a person's scan to a head: its tissues, its way to MNI space, its cortex and its sites."""
