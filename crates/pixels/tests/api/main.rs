//! Tests of the public interface, on pictures in ordinary memory.

mod bounds;
mod camera;
mod colours;
mod fingerprint;
mod layers;
mod picture;
mod scaling;
