//! SQL over Floe tables.

#[cfg(feature = "convert")]
mod differential;
mod guest;
mod layouts;
mod logic;
mod memory;
mod pushdown;
mod replaced;
mod stores;
