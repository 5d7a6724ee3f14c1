//! The kp tests.
