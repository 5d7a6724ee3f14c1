//! Sessions against a scripted master and a real station, on virtual time.
