"""From samples to steps: the timeline, resampling, the strapdown IMU, and checks of the sensors."""
