//! What `dormer status --json` prints.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// `kiosk`, `tiled` or `ivi`.
    pub mode: String,
    /// In ivi mode, the scene on show.
    pub scene: Option<String>,
    /// `gl` or `software`.
    pub renderer: String,
    pub outputs: Vec<Output>,
    pub guests: Vec<Guest>,
    pub cameras: Vec<Camera>,
    pub tiles: Vec<Tile>,
}

impl Status {
    pub fn tile(&self, name: &str) -> Option<&Tile> {
        self.tiles.iter().find(|tile| tile.name == name)
    }

    pub fn camera(&self, name: &str) -> Option<&Camera> {
        self.cameras.iter().find(|camera| camera.name == name)
    }

    pub fn guest(&self, name: &str) -> Option<&Guest> {
        self.guests.iter().find(|guest| guest.name == name)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Output {
    pub name: String,
    /// In pixels, as the user sees it.
    pub width: i32,
    pub height: i32,
    /// Among the other outputs, in logical pixels.
    pub x: i32,
    pub y: i32,
    /// In degrees clockwise.
    pub rotation: u16,
    pub scale: f64,
    pub refresh_hz: f64,
    /// False while another virtual terminal has the screen.
    pub active: bool,
    /// How many frames have been put on it.
    pub frames: u64,
    /// How many of those only changed what the planes show, with nothing composited.
    pub scanout_frames: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Guest {
    /// The domain's name where we may read it, else `dom<ID>`.
    pub name: String,
    pub domain: u16,
    pub devices: Vec<Device>,
    pub buffers: usize,
    pub bytes: usize,
    /// Its budgets for the two.
    pub max_buffers: usize,
    pub max_bytes: usize,
    /// The rate of its busiest tile.
    pub rate_hz: u32,
    /// Over all of its tiles.
    pub missed: u64,
    /// The latency of its slowest tile.
    pub latency_us: Option<u64>,
    /// Events that were written over ones that the guest had not marked as read.
    pub overwritten_events: u64,
    pub last_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// Its directory under `backend` in XenStore.
    pub kind: String,
    pub number: u32,
    /// The backend's xenbus state by name, such as `Connected`.
    pub state: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Camera {
    pub name: String,
    /// Its path, or `test`.
    pub device: String,
    pub signal: Signal,
    /// Why the signal is lost.
    pub reason: Option<String>,
    /// `None` until the device has been open.
    pub capture: Option<Capture>,
    /// How many frames have been captured.
    pub frames: u64,
    /// How many tiles and guests are taking frames.
    pub watchers: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Signal {
    /// Nobody is looking.
    Idle,
    Starting,
    Live,
    Lost,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Capture {
    /// A fourcc of V4L2.
    pub format: String,
    pub width: u32,
    pub height: u32,
    pub rate_hz: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tile {
    pub name: String,
    pub kind: TileKind,
    /// `displif`, `vbva`, `vnc`, `camera` or `window`.
    #[serde(default)]
    pub source: String,
    /// The name of the guest that it belongs to.
    pub domain: Option<String>,
    pub app_id: Option<String>,
    pub ivi_id: Option<u32>,
    /// The picture's own size. `None` while the tile has no picture.
    pub picture_width: Option<i32>,
    pub picture_height: Option<i32>,
    /// Whether it has drawn nothing for its slot's `timeout-ms`.
    #[serde(default)]
    pub stalled: bool,
    pub visible: bool,
    pub focused: bool,
    pub output: Option<String>,
    /// The picture on its output, without its frame. All zero if it is on none.
    pub rect: Rect,
    /// `None` while the tile has no picture.
    pub path: Option<Path>,
    /// Why the path is not a better one.
    pub reason: Option<String>,
    /// How many of its frames have reached an output.
    pub frames: u64,
    /// How many vblanks have passed while one of its frames was waiting.
    pub missed: u64,
    /// How many of its frames reached an output in the last second.
    pub rate_hz: u32,
    /// How long those took on average, from the flip to the vblank.
    pub latency_us: Option<u64>,
    /// The vblank since which its picture has been on an output, in nanoseconds of
    /// `CLOCK_MONOTONIC`.
    pub shown_since_ns: Option<u64>,
    /// How much of its pixels has been copied to the GPU.
    pub uploaded_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TileKind {
    Guest,
    Camera,
    Window,
    Vbva,
}

/// How a tile's pixels get to the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Path {
    /// The monitor shows the buffer itself.
    Scanout,
    /// The renderer reads the buffer in place, through EGL.
    Dmabuf,
    /// The CPU reads the buffer.
    Mapped,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rect {
    pub x: i32,
    pub y: i32,
    pub width: i32,
    pub height: i32,
}
