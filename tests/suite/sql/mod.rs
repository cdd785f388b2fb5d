//! SQL over Floe tables.

mod differential;
mod guest;
mod layouts;
mod logic;
mod memory;
mod pushdown;
mod replaced;
mod stores;
