//! Tests of the layout through its public interface.

mod cases;
mod properties;
mod world;
