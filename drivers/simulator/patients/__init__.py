"""What a patient's signals hold besides the task: responses to sound, sleep, and efforts of muscle or eyes alone."""
