//! Encoding one value at a time.
