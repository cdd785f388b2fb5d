//! Floats to integers and back.
