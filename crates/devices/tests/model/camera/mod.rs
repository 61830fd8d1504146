//! cameraif: states, statuses, buffers, and frames for queued buffers only.

mod model;

use dormer_capture::{Setup, Source};
use dormer_guest::Buffer;
use dormer_guest::camera::{Camera, Event};
use dormer_protocol::cameraif::{self, BufCreate, ControlValue, Mode, Rate, Request, Shape};
use dormer_xen::Access;

use self::model::Model;
use super::*;

const MAX_BUFFERS: u8 = 4;
/// Brightness and hue.
const CONTROLS: [u8; 2] = [0, 3];
/// The first is the camera's own.
const RATES: [Rate; 2] = [Rate { numer: 200, denom: 1 }, Rate { numer: 100, denom: 1 }];
/// Each with the size of its planes. A device starts in the first.
const SHAPES: [(Shape, &[u32]); 3] = [
    (shape(b"YUYV", 32, 16), &[1024]),
    (shape(b"NV12", 64, 48), &[3072, 1536]),
    (shape(b"YU12", 32, 16), &[512, 128, 128]),
];

const fn shape(format: &[u8; 4], width: u32, height: u32) -> Shape {
    Shape { pixel_format: u32::from_le_bytes(*format), width, height }
}

#[derive(Clone, Debug)]
enum Step {
    Request(Request),
    /// Waits for a frame, if one is owed.
    Frame,
}

fn step() -> impl Strategy<Value = Step> {
    let index = || prop_oneof![15 => 0..MAX_BUFFERS, 1 => any::<u8>()];
    let shapes = || {
        let others = [shape(b"YUYV", 64, 48), shape(b"MJPG", 32, 16)];
        select([&SHAPES.map(|(shape, _)| shape)[..], &others].concat())
    };
    let offset = || prop_oneof![9 => 0..9000_u32, 1 => 15_000..22_000_u32, 1 => any::<u32>()];
    let offsets = prop_oneof![Just([0, 3072, 4608, 0]), [offset(), offset(), offset(), offset()]];
    let create =
        (index(), offsets, directory()).prop_map(|(index, plane_offset, gref_directory)| {
            BufCreate { index, reserved: [0xff; 3], plane_offset, gref_directory }
        });
    let rate = (select(&[0, 1, 140, 320, u32::MAX][..]), 0..3_u32);
    let control = (0..5_u8, -200..300_i64).prop_map(|(kind, value)| ControlValue::new(kind, value));
    let request = prop_oneof![
        3 => shapes().prop_map(Request::ConfigSet),
        1 => shapes().prop_map(Request::ConfigValidate),
        1 => rate.prop_map(|(numer, denom)| Request::FrameRateSet(Rate { numer, denom })),
        2 => select(&[Request::ConfigGet, Request::BufGetLayout][..]),
        3 => select(&[0, 0, 1, 3, 4, 200][..]).prop_map(Request::BufRequest),
        8 => create.prop_map(Request::BufCreate),
        2 => index().prop_map(Request::BufDestroy),
        8 => index().prop_map(Request::BufQueue),
        5 => index().prop_map(Request::BufDequeue),
        3 => select(&[Request::StreamStart, Request::StreamStop][..]),
        1 => (0..4_u8).prop_map(Request::CtrlEnum),
        1 => (0..5_u8).prop_map(Request::CtrlGet),
        1 => control.prop_map(Request::CtrlSet),
        1 => (0x0f..=u8::MAX).prop_map(Request::Unknown),
    ];
    prop_oneof![8 => request.prop_map(Step::Request), 1 => Just(Step::Frame)]
}

struct Run {
    model: Model,
    /// Every buffer is made of these pages, or with be-alloc is listed in their directory.
    pages: Buffer,
    camera: Camera,
    host: Host,
}

impl Run {
    fn start(version: Option<&str>, be_alloc: bool) -> Self {
        let settings = dormer_capture::Settings {
            size: Some((32, 16)),
            hertz: Some(RATES[0].hertz()),
            timeout: Some(PATIENCE),
            warm: true,
            ..dormer_capture::Settings::new(Source::Test)
        };
        let cameras = Arc::new(Cameras::default());
        let source = cameras.configure(&[Setup { name: "rear".into(), settings }]);
        source.unwrap()[0].viewer(Arc::new(|| {})).wait_for_probe(PATIENCE);

        let mut host = Host::new(cameras);
        let settings = cameraif::Settings {
            unique_id: "rear".into(),
            be_alloc,
            max_buffers: MAX_BUFFERS,
            controls: CONTROLS.into(),
            modes: SHAPES.map(|(shape, _)| Mode { shape, rates: RATES.into() }).into(),
        };
        host.toolstack.attach_camera(host.guest, &settings).unwrap();
        let camera = Camera::connect(host.xen(), 0, version).unwrap();
        let pages = camera.share(PAGES_MAX * PAGE_SIZE, Access::ReadWrite).unwrap();
        Self { model: Model::new(version.is_none(), be_alloc), pages, camera, host }
    }

    fn request(&mut self, request: Request) {
        let mut sent = request;
        if let Request::BufCreate(BufCreate { gref_directory: first @ SOUND, .. }) = &mut sent {
            *first = self.pages.directory.first();
        }
        let response = self.camera.link.call(sent.encode()).unwrap();
        let mut earlier = self.model.fillable();
        if check_status(&request, &response, &self.model.faults(request)) {
            self.model.apply(request, &response);
        }
        self.host.assert_holds(2, &self.model.ledger);

        // A frame may have come just before the request took its buffer or the stream away.
        while let Some(event) = self.camera.event(Duration::ZERO).unwrap() {
            self.model.receive(event, &mut earlier);
        }
    }

    fn frame(&mut self) {
        if !self.model.fillable().is_empty() {
            let event = self.camera.event(PATIENCE).unwrap().expect("a frame");
            self.model.receive(event, &mut Vec::new());
        }
    }
}

fn drive((version, be_alloc): (Option<&str>, bool), steps: Vec<Step>) {
    let mut run = Run::start(version, be_alloc);
    for step in steps {
        match step {
            Step::Request(request) => run.request(request),
            Step::Frame => run.frame(),
        }
    }
    run.camera.close().unwrap();
    run.model.ledger.retain(|_| false);
    run.host.assert_holds(0, &run.model.ledger);
}

proptest! {
    #![proptest_config(seeded(2))]

    #[test]
    fn a_camera_does_as_its_model(runs in vec(vec(step(), 0..1200), 3)) {
        let version = Some(cameraif::VERSION);
        let frontends = [(None, false), (version, false), (version, true)];
        frontends.into_iter().zip(runs).for_each(|(frontend, steps)| drive(frontend, steps));
    }
}
