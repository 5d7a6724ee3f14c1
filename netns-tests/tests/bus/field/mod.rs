//! The field tests.
