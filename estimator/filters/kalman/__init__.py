"""The Kalman filter and its extended form, with the Jacobians that they need."""
