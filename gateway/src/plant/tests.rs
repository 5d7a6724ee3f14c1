//! The model against scripted stations, on virtual time.
