//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser};
use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};
use dormer_config::VideoMode;
use dormer_layout::Mode;
use dormer_pixels::Format;
use dormer_protocol::cameraif::{self, Rate};

/// A Wayland compositor that is also the display backend of Xen guests.
#[derive(Parser)]
#[command(name = "dormer", version)]
pub enum Command {
    /// Run the compositor
    Run(RunOptions),
    /// Run the compositor with simulated guests; needs no Xen
    Demo(DemoOptions),
    /// Show the outputs, guests and tiles
    Status {
        /// Print JSON, for programs
        #[arg(long)]
        json: bool,
    },
    /// Save what an output or a tile shows
    Screenshot {
        #[arg(value_name = "FILE.png")]
        file: PathBuf,
        /// This tile alone, at its own size
        #[arg(long, value_name = "NAME", conflicts_with = "output")]
        tile: Option<String>,
        /// This output [default: the first]
        #[arg(long, value_name = "NAME")]
        output: Option<String>,
    },
    /// Print a line of JSON for each thing that happens
    Events,
    /// Bring a tile into view and give it the keyboard
    Focus { tile: String },
    /// Switch a guest's place between its console and its screen
    Console {
        /// The guest's name [default: the one with the keyboard]
        domain: Option<String>,
    },
    /// Run a Wayland program, such as QEMU, whose windows stand for a guest
    Launch {
        /// The guest that the windows belong to
        #[arg(long, value_name = "NAME")]
        domain: String,
        /// The program and its arguments
        #[arg(last = true, required = true)]
        command: Vec<OsString>,
    },
    /// Switch to one of the config's scenes
    Scene { name: String },
    /// Read the config again. If it has an error, nothing changes
    Reload,
    /// Replace the running program with the one on disk. Guests stay connected
    Restart {
        /// Restart although that ends a guest's QEMU
        #[arg(long)]
        force: bool,
        /// Only check that a restart would end no guest's QEMU
        #[arg(long, conflicts_with = "force")]
        dry_run: bool,
    },
    /// Check a config without using it
    Check { file: PathBuf },
    /// Find what keeps guests off the screen, and say how to fix it
    Doctor(DoctorOptions),
    /// Give a guest a camera, or take it away
    #[command(subcommand)]
    Camera(CameraCommand),
    /// Run guests that use the VirtualBox graphics driver
    #[command(subcommand)]
    Vbva(dormer_vbva::Command),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    ManPages { folder: PathBuf },
    /// One of the demo's guests
    #[command(hide = true)]
    DemoGuest { simulator: PathBuf, domain: u16 },
}

#[derive(Args)]
pub struct RunOptions {
    /// The config [default: ~/.config/dormer/config.toml, else /etc/dormer/config.toml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// How tiles are placed [default: as in the config, else tiled]
    #[arg(long, ignore_case = true)]
    pub mode: Option<Mode>,
    /// Where the picture goes
    #[arg(long, default_value = "auto", ignore_case = true)]
    pub backend: BackendChoice,
    #[command(flatten)]
    pub gpu: GpuOptions,
    /// Use this KMS device alone [default: every one of the seat]
    #[arg(long, value_name = "/dev/dri/cardN")]
    pub device: Option<PathBuf>,
    /// The size of the headless output or the window; on DRM, the mode
    #[arg(long, value_name = "WxH")]
    pub size: Option<VideoMode>,
    /// Show this camera: a V4L2 device, a name from the config, or `test`
    #[arg(long, value_name = "DEVICE", value_parser = NonEmptyStringValueParser::new())]
    pub camera: Vec<String>,
    /// The Wayland socket's name [default: the first free wayland-N]
    #[arg(long, value_name = "WAYLAND_NAME", value_parser = parse_socket_name)]
    pub socket: Option<String>,
    /// Write `ready`, and at the end `dead`, to drivers/displbe/status and drivers/camerabe/status
    #[arg(long)]
    pub status_nodes: bool,
    /// Serve the guests of this simulator in place of Xen's
    #[arg(long, hide = true)]
    pub simulator: Option<PathBuf>,
    /// A Wayland program to start. In kiosk mode, Dormer exits when it does
    #[arg(last = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct GpuOptions {
    /// What draws the picture
    #[arg(long, default_value = "auto", ignore_case = true)]
    pub renderer: RendererChoice,
    /// Run GL on this DRM node [default: the first GPU that is found]
    #[arg(long, value_name = "/dev/dri/renderDN")]
    pub render_device: Option<PathBuf>,
}

#[derive(Args)]
pub struct DemoOptions {
    #[command(flatten)]
    pub run: RunOptions,
    /// How many guests to simulate
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u16).range(..=64))]
    pub guests: u16,
    /// The size of each guest's screen
    #[arg(long, value_name = "WxH", default_value = "1920x1080")]
    pub guest_size: VideoMode,
    /// Stop after this long [default: 5 with no display, else never]
    #[arg(long, value_name = "S", value_parser = parse_seconds)]
    pub seconds: Option<std::time::Duration>,
    /// Save the last frame [default with no display: dormer-demo.png]
    #[arg(long, value_name = "FILE.png")]
    pub screenshot: Option<PathBuf>,
}

#[derive(Args)]
pub struct DoctorOptions {
    /// The config whose cameras and budgets to check [default: as for `run`]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub gpu: GpuOptions,
    /// Run the pixel checks with this KMS device [default: as for `run`]
    #[arg(long, value_name = "/dev/dri/cardN")]
    pub device: Option<PathBuf>,
    /// Look for /dev, /proc, /run and /sys below this folder
    #[arg(long, hide = true, default_value = "/")]
    pub root: PathBuf,
}

#[derive(Subcommand)]
pub enum CameraCommand {
    /// Add a vcamera device to a running guest. Run it in dom0
    Attach(AttachOptions),
    /// Remove a guest's vcamera devices. Run it in dom0
    Detach {
        /// The guest's name or id
        domain: String,
        /// The number of one device [default: all]
        device: Option<u32>,
        /// The config whose [domains] names guests [default: the one that `run` would read]
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
    },
}

#[derive(Args)]
pub struct AttachOptions {
    /// The guest's name or id
    pub domain: String,
    /// A name from the config, a V4L2 device, or `test`
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub camera: String,
    /// The formats to offer, each in every size
    #[arg(
        long,
        value_delimiter = ',',
        ignore_case = true,
        default_value = "YUYV,UYVY,NV12,YU12,RGB3",
        value_parser = PossibleValuesParser::new(Format::CAMERA.map(|(_, name)| name))
    )]
    pub format: Vec<String>,
    /// The sizes to offer
    #[arg(long, value_delimiter = ',', default_value = "640x480,1280x720,1920x1080")]
    pub size: Vec<VideoMode>,
    /// The frame rates to offer, such as 30 or 15/2
    #[arg(long, value_delimiter = ',', default_value = "30,15")]
    pub rate: Vec<Rate>,
    /// The controls to offer; none if it has no value
    #[arg(
        long,
        value_delimiter = ',',
        num_args = 0..=1,
        default_values = cameraif::CONTROLS,
        value_parser = cameraif::CONTROLS
    )]
    pub controls: Vec<String>,
    /// How many buffers the guest may use
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u8).range(2..))]
    pub max_buffers: u8,
    /// Have the backend allocate the buffers
    #[arg(long)]
    pub be_alloc: bool,
    /// The domain that Dormer runs in [default: this one]
    #[arg(long, value_name = "DOMAIN")]
    pub backend: Option<String>,
    /// The config whose [domains] names guests [default: the one that `run` would read]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BackendChoice {
    /// A window on a desktop, else the monitors, else headless
    Auto,
    /// The monitors, through KMS
    Drm,
    /// A window on a Wayland or X11 desktop
    Nested,
    /// Nowhere, with a 60 Hz clock
    Headless,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum RendererChoice {
    /// GL where there is a GPU, else software
    Auto,
    /// OpenGL ES
    Gl,
    /// The CPU
    Software,
}

/// `dormer launch` hides the Wayland sockets of the runtime folder, so ours has to be there.
fn parse_socket_name(name: &str) -> Result<String, &'static str> {
    if name.contains('/') {
        return Err("write a name such as wayland-1; XDG_RUNTIME_DIR sets its folder");
    }
    Ok(name.to_owned())
}

fn parse_seconds(text: &str) -> Result<std::time::Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=1e9).contains(seconds));
    seconds.map(std::time::Duration::from_secs_f64).ok_or("write a number of seconds, such as 5")
}
