"""The Kalman passes and the smoother that the adaptive window and the EKFs share."""
