//! Tests of the layout through its public interface.

mod cases;
mod properties;
mod rules;
mod world;
