//! Cameras as their users see them.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use dormer_capture::{
    Camera, Control, ControlError, Frame, Output, Settings, Signal, Source, Viewer,
};
use dormer_pixels::{Format, Layout, PixelBuffer, View, draw};

const TIMEOUT: Duration = Duration::from_secs(20);
const WIDTH: usize = 320;
const HEIGHT: usize = 180;

fn settings() -> Settings {
    let size = Some((WIDTH as u32, HEIGHT as u32));
    Settings { size, timeout: Some(TIMEOUT), ..Settings::new(Source::Test) }
}

struct Client {
    viewer: Viewer,
    woken: Receiver<()>,
}

impl Client {
    fn of(camera: &Camera) -> Self {
        let (wake, woken) = channel();
        let viewer = camera.viewer(Arc::new(move || _ = wake.send(())));
        viewer.wait_for_probe(TIMEOUT);
        Self { viewer, woken }
    }

    fn watching(camera: &Camera) -> Self {
        let client = Self::of(camera);
        client.viewer.set_watching(true);
        client
    }

    /// Looks again only when woken, so a missing wake fails the test.
    fn until<T>(&self, look: impl Fn(&Viewer) -> Option<T>) -> T {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(found) = look(&self.viewer) {
                return found;
            }
            let left = deadline.checked_duration_since(Instant::now());
            self.woken.recv_timeout(left.expect("it never happened")).expect("no wake came");
        }
    }

    fn frame_after(&self, sequence: u64) -> Arc<Frame> {
        self.until(|viewer| viewer.frame().filter(|frame| frame.sequence() > sequence))
    }

    fn cause(&self) -> String {
        self.until(|viewer| match viewer.signal() {
            Signal::Lost(cause) => Some(cause),
            _ => None,
        })
    }
}

fn rgb(frame: &Frame) -> Vec<[u8; 3]> {
    let layout = Layout::packed(Format::Xrgb8888, frame.layout().width, frame.layout().height);
    let (mut bytes, area) = (vec![0; layout.size()], layout.area());
    draw(&frame.view(), area, &View::new(bytes.as_mut_slice().into(), layout).unwrap(), area, area);
    bytes.chunks(4).map(|pixel| [pixel[2], pixel[1], pixel[0]]).collect()
}

#[test]
fn the_test_source_has_colour_bars_in_every_format_that_is_drawn_as_it_is() {
    let bars = [0b111, 0b110, 0b011, 0b010, 0b101, 0b100, 0b001, 0b000];
    for name in Format::CAMERA.map(|(_, name)| name).into_iter().chain(["NM12", "YM12", "BGR4"]) {
        let format = Some(u32::from_le_bytes(name.as_bytes().try_into().unwrap()));
        let camera = Camera::new("test", Settings { format, ..settings() }).unwrap();
        let picture = rgb(&Client::watching(&camera).frame_after(0));
        assert_eq!(camera.status().mode.map(|mode| mode.fourcc), format);
        for (index, bits) in bars.into_iter().enumerate() {
            let expected = [4, 2, 1].map(|bit| if bits & bit == 0 { 0 } else { 255 });
            for y in [0, HEIGHT / 10 - 1] {
                let pixel = picture[y * WIDTH + index * WIDTH / 8 + WIDTH / 16];
                let close = pixel.into_iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= 2);
                assert!(close, "{name}: {pixel:?} should be {expected:?}");
            }
        }
    }
}

#[test]
fn the_picture_moves_but_a_frame_that_is_held_does_not() {
    let camera = Camera::new("test", settings()).unwrap();
    let client = Client::watching(&camera);
    let held = client.frame_after(0);
    let before = rgb(&held);
    let later = client.frame_after(held.sequence() + 5);
    assert!(rgb(&later) != before);

    drop(camera);
    assert!(rgb(&held) == before);
    assert!(matches!(client.viewer.signal(), Signal::Lost(_)));
    assert!(client.viewer.frame().is_none());
}

#[test]
fn viewers_share_one_capture() {
    let slow = Settings { hertz: Some(0.05), ..settings() };
    let camera = Camera::new("test", slow).unwrap();
    let [first, second] = [(); 2].map(|()| Client::watching(&camera));
    assert!(Arc::ptr_eq(&first.frame_after(0), &second.frame_after(0)));
    assert_eq!((camera.status().frames, camera.status().watchers), (1, 2));
}

#[test]
fn capture_runs_only_while_someone_watches() {
    let camera = Camera::new("test", Settings::new(Source::Test)).unwrap();
    let client = Client::of(&camera);
    let mode = client.viewer.mode().unwrap();
    assert_eq!((mode.width, mode.height, mode.interval.as_millis()), (1280, 720, 33));
    assert_eq!((client.viewer.signal(), camera.status().frames), (Signal::Idle, 0));

    client.viewer.set_watching(true);
    client.frame_after(0);
    client.viewer.set_watching(false);
    client.until(|viewer| (viewer.signal() == Signal::Idle).then_some(()));
    assert!(client.viewer.frame().is_none());

    let captured = camera.status().frames;
    client.viewer.set_watching(true);
    assert!(client.frame_after(0).sequence() > captured);
}

#[test]
fn a_warm_camera_captures_unwatched_and_wakes_only_watchers_for_frames() {
    let camera = Camera::new("test", Settings { warm: true, ..settings() }).unwrap();
    let idle = Client::of(&camera);
    let first = idle.frame_after(0).sequence();

    let watcher = Client::watching(&camera);
    let second = watcher.frame_after(first).sequence();
    idle.woken.try_iter().for_each(drop);
    watcher.frame_after(second + 2);
    assert_eq!(idle.woken.try_iter().count(), 0);
}

#[test]
fn only_a_new_source_format_size_or_rate_restarts_the_capture() {
    let camera = Camera::new("test", settings()).unwrap();
    let client = Client::watching(&camera);
    let before = client.frame_after(0).sequence();
    camera.configure(Settings { warm: true, timeout: Some(TIMEOUT * 2), ..settings() });
    assert_eq!(client.viewer.signal(), Signal::Live);

    camera.configure(Settings { size: Some((64, 48)), ..settings() });
    let frame = client.frame_after(0);
    assert_eq!(frame.layout().width, 64);
    assert!(frame.sequence() > before);
}

#[test]
fn a_control_change_reaches_the_other_viewers_only() {
    let camera = Camera::new("test", settings()).unwrap();
    let (author, other) = (Client::of(&camera), Client::of(&camera));
    assert_eq!(author.viewer.controls().len(), 4);
    author.viewer.set_control(Control::Hue, 10).unwrap();
    author.viewer.set_control(Control::Hue, 20).unwrap();
    assert!(other.woken.try_recv().is_ok());
    assert_eq!(other.viewer.take_control_changes(), [(Control::Hue, 20)]);
    assert_eq!(other.viewer.control(Control::Hue).unwrap(), 20);
    assert_eq!(author.viewer.take_control_changes(), []);

    author.viewer.set_control(Control::Hue, 20).unwrap();
    let refused = author.viewer.set_control(Control::Brightness, 256);
    assert!(matches!(refused, Err(ControlError::OutOfRange { value: 256, min: 0, max: 255 })));
    assert_eq!(other.viewer.take_control_changes(), []);
}

#[test]
fn brightness_lifts_the_picture_and_outlasts_a_restart() {
    let camera = Camera::new("test", settings()).unwrap();
    let client = Client::watching(&camera);
    let black_bar = |frame: &Frame| rgb(frame)[WIDTH - 1][1];
    assert_eq!(black_bar(&client.frame_after(0)), 0);
    client.viewer.set_control(Control::Brightness, 200).unwrap();
    client.until(|viewer| viewer.frame().filter(|frame| black_bar(frame) > 64));

    camera.configure(Settings { hertz: Some(60.0), ..settings() });
    assert!(black_bar(&client.frame_after(0)) > 64);
}

#[test]
fn the_cause_follows_what_is_at_the_path() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rear");
    let camera = Camera::new("rear", Settings::new(Source::Device(path.clone()))).unwrap();
    let client = Client::watching(&camera);
    let name = path.display();
    assert_eq!(client.cause(), format!("{name} does not exist; is the device plugged in?"));
    assert!(matches!(client.viewer.control(Control::Hue), Err(ControlError::NoCamera)));

    std::fs::write(&path, "text").unwrap();
    let expected = Signal::Lost(format!("{name} is not a V4L2 device"));
    client.until(|viewer| (viewer.signal() == expected).then_some(()));

    camera.configure(settings());
    client.frame_after(0);
}

#[test]
fn the_test_source_says_what_it_cannot_do() {
    let cause = |settings| {
        let camera = Camera::new("test", settings).unwrap();
        Client::watching(&camera).cause()
    };
    assert!(cause(Settings { size: Some((33, 0)), ..settings() }).ends_with("not 33x0"));
    let format = Some(u32::from_le_bytes(*b"MJPG"));
    assert!(cause(Settings { format, ..settings() }).contains("cannot make MJPG"));
}

#[test]
fn an_output_must_be_a_v4l2_device() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let open = |path: &Path| Output::open(path, Layout::packed(Format::Yuyv, 64, 48), 30.0);
    assert!(open(file.path()).err().unwrap().to_string().ends_with("is not a V4L2 device"));
}
