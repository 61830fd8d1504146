//! The cases, each with its targets.

mod age;
mod camera;
pub mod console;
mod cost;
mod footprint;
mod gear;
mod input;
mod mischief;
mod pacing;
mod planes;
mod restart;
mod ultra_hd;

use anyhow::Result;

use crate::report::Figure;

pub struct Case {
    pub name: &'static str,
    pub about: &'static str,
    /// Takes the number of rounds.
    pub run: fn(u32) -> Result<Vec<Figure>>,
}

const fn case(
    name: &'static str,
    about: &'static str,
    run: fn(u32) -> Result<Vec<Figure>>,
) -> Case {
    Case { name, about, run }
}

pub const CASES: [Case; 22] = [
    case("one", "one 1080p guest, 1:1, every pixel changing", cost::one),
    case("drawn", "the demo's cluster, map and terminal, 1:1, as they move", cost::drawn),
    case("grid", "four 1080p guests in a 2x2 grid", cost::four),
    case("scaled", "one 1080p guest scaled to 1280x720", cost::scaled),
    case("camera", "a 1080p YUYV camera, scaled to half", camera::cost),
    case("console", "a 1080p console, changing and at rest", console::cost),
    case("eight", "eight 1080p guests at 60 Hz on one 1080p output", pacing::eight),
    case(
        "4k",
        "a 4K guest on a 4K output, beside a 1080p output with a camera",
        ultra_hd::beside_camera,
    ),
    case("input", "from a pointer event to the guest's ring, while guests draw", input::latency),
    case("many", "1, 4 and 40 guests at 640x480", cost::many),
    case("latency", "from a flip in the first half of a frame to its event", pacing::latency),
    case(
        "mischief",
        "a guest and a camera beside misbehaving guests and programs",
        mischief::beside,
    ),
    case("gl", "GL, mapped path, every pixel changing", cost::gl),
    case("upload", "GL, mapped path, 5% of the picture changing", cost::upload),
    case("still", "four still guests", footprint::still),
    case("memory", "memory with one guest, without the guest's own pages", footprint::memory),
    case("start", "from starting the process to the first camera frame", camera::start),
    case("reverse", "from reverse gear to a warm camera's frame", gear::reverse),
    case("age", "from capture to the screen, beside eight 1080p guests", age::beside_eight),
    case("restart", "from SIGKILL to the next frame of eight 1080p guests", restart::gap),
    case("checkpoint", "what keeping state for a restart adds to a flip", restart::checkpoints),
    case("planes", "four guests on planes against the mapped path, on emulated Xen", planes::cost),
];
