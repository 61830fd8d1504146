//! displif: statuses, the budget, what is on show, and one event for each flip.

mod model;

use std::collections::VecDeque;
use std::ops::Range;

use dormer_devices::{Connector, Picture};
use dormer_guest::Buffer;
use dormer_guest::display::Display;
use dormer_pixels::{Format, Layout, Rect};
use dormer_protocol::displif::{self, Cookie, DbufCreate, FbAttach, GetEdid, Request, SetConfig};
use dormer_sim::DisplayConfig;
use dormer_xen::Access;

use self::model::Model;
use super::*;

const CONNECTORS: usize = 2;
const SIZE: (u32, u32) = (24, 16);
/// With more flips than this waiting, the backend takes no more requests.
const FLIPS_MAX: usize = 32;

#[derive(Clone, Debug)]
enum Step {
    Request(Request),
    /// Completes all flips but the newest few.
    Vblank {
        late: usize,
    },
}

fn step() -> impl Strategy<Value = Step> {
    let extreme = || select(&[0, 1 << 14, 1 << 31, u32::MAX][..]);
    let mostly = |usual: Range<u32>| prop_oneof![15 => usual, 1 => extreme()];
    let cookie = || prop_oneof![15 => 1..5_u64, 1 => Just(0), 1 => any::<u64>()];
    let geometry = (select(&[0, 0, 32, 33, u32::MAX][..]), select(&[16, 32][..]));
    let create = (cookie(), geometry, mostly(1..20_000), mostly(0..99), any::<u32>(), directory())
        .prop_map(|(dbuf_cookie, (width, bpp), buffer_sz, data_ofs, flags, gref_directory)| {
            let height = 1;
            DbufCreate {
                dbuf_cookie,
                width,
                height,
                bpp,
                buffer_sz,
                flags,
                gref_directory,
                data_ofs,
            }
        });
    let format =
        prop_oneof![15 => select(Format::DISPLAY.map(Format::fourcc).to_vec()), 1 => Just(7)];
    let attach = (cookie(), cookie(), mostly(1..36), mostly(1..36), format).prop_map(
        |(dbuf_cookie, fb_cookie, width, height, pixel_format)| FbAttach {
            dbuf_cookie,
            fb_cookie,
            width,
            height,
            pixel_format,
        },
    );
    let config = (cookie(), mostly(0..9), mostly(0..9), mostly(1..40), mostly(1..40)).prop_map(
        |(fb_cookie, x, y, width, height)| SetConfig { fb_cookie, x, y, width, height, bpp: 32 },
    );
    let edid = (select(&[128, displif::EDID_MAX_SIZE][..]), directory())
        .prop_map(|(buffer_sz, gref_directory)| GetEdid { buffer_sz, gref_directory });
    let request = prop_oneof![
        4 => create.prop_map(Request::DbufCreate),
        1 => cookie().prop_map(Request::DbufDestroy),
        6 => attach.prop_map(Request::FbAttach),
        1 => cookie().prop_map(Request::FbDetach),
        2 => config.prop_map(Request::SetConfig),
        6 => cookie().prop_map(Request::PgFlip),
        1 => edid.prop_map(Request::GetEdid),
        1 => (0x17..=u8::MAX).prop_map(Request::Unknown),
    ];
    prop_oneof![
        10 => request.prop_map(Step::Request),
        1 => (0..3_usize).prop_map(|late| Step::Vblank { late }),
    ]
}

/// What the compositor knows of a connector. It keeps no framebuffer, so none is waited for.
#[derive(Default)]
struct Head {
    connector: Option<Arc<Connector>>,
    picture: Option<(Layout, Rect)>,
    /// The number and cookie of each accepted flip that has had no event.
    flips: VecDeque<(u64, Cookie)>,
}

struct Run {
    model: Model,
    heads: [Head; CONNECTORS],
    /// Every buffer is made of these pages.
    pages: Buffer,
    /// With be-alloc, the backend writes over this one's directory.
    scratch: Buffer,
    display: Display,
    host: Host,
}

impl Run {
    fn start(version: Option<&str>, be_alloc: bool) -> Self {
        let mut host = Host::new(Arc::default());
        let connectors = (0..CONNECTORS).map(|index| (format!("id{index}"), SIZE)).collect();
        let config = DisplayConfig { backend: 0, be_alloc, connectors };
        host.toolstack.attach_display(host.guest, &config).unwrap();
        let display = Display::connect(host.xen(), 0, version).unwrap();
        let share = || display.share(PAGES_MAX * PAGE_SIZE, Access::ReadWrite).unwrap();
        let (model, heads) = (Model::new(version == Some("1"), be_alloc), Default::default());
        let mut run = Self { model, heads, pages: share(), scratch: share(), display, host };
        run.take_updates();
        run
    }

    fn request(&mut self, head: usize, request: Request) {
        if self.heads[head].flips.len() == FLIPS_MAX {
            self.vblank(head, 0);
        }
        let packet = self.with_directory(request).encode();
        let response = self.display.connectors[head].link.call(packet).unwrap();
        let is_accepted = check_status(&request, &response, &self.model.faults(request));
        let mut flips = self.take_updates();
        if is_accepted {
            self.model.apply(head, request);
            if let Request::PgFlip(cookie) = request {
                self.heads[head].flips.push_back((flips[head].take().unwrap(), cookie));
            }
        }
        assert_eq!(flips, [None; CONNECTORS], "only an accepted flip is one");

        self.host.assert_holds(2 * CONNECTORS, &self.model.ledger);
        for (index, head) in self.heads.iter().enumerate() {
            assert_eq!(head.picture, self.model.picture(index), "after {request:?}");
            assert_eq!(self.display.connectors[index].link.try_event().unwrap(), None);
        }
    }

    fn vblank(&mut self, index: usize, late: usize) {
        let Head { connector, flips, .. } = &mut self.heads[index];
        let shown: Vec<_> = flips.drain(..flips.len().saturating_sub(late)).collect();
        let Some(&(newest, _)) = shown.last() else {
            return;
        };
        connector.as_ref().unwrap().complete_flip(newest);
        for (_, cookie) in shown {
            assert_eq!(self.display.finish_flip(index).unwrap(), cookie);
        }
    }

    /// Returns each connector's new flip.
    fn take_updates(&mut self) -> [Option<u64>; CONNECTORS] {
        let mut flips = [None; CONNECTORS];
        for (id, screen) in self.host.backend.take_updates().screens {
            let (index, screen) = (id.connector as usize, screen.expect("the device is open"));
            let describe = |it: Picture| (it.framebuffer.layout(), it.crop);
            self.heads[index].picture = screen.picture.map(describe);
            self.heads[index].connector = Some(screen.connector);
            flips[index] = screen.flip.map(|flip| flip.number);
        }
        flips
    }

    fn with_directory(&self, mut request: Request) -> Request {
        match &mut request {
            Request::DbufCreate(create) if { create.gref_directory } == SOUND => {
                let buffer = match self.model.origin(create) {
                    Origin::Mapped => &self.pages,
                    Origin::Granted => &self.scratch,
                };
                create.gref_directory = buffer.directory.first();
            }
            Request::GetEdid(edid) if edid.gref_directory == SOUND => {
                edid.gref_directory = self.pages.directory.first();
            }
            _ => {}
        }
        request
    }
}

fn drive((version, be_alloc): (Option<&str>, bool), steps: Vec<(usize, Step)>) {
    let mut run = Run::start(version, be_alloc);
    for (head, step) in steps {
        match step {
            Step::Request(request) => run.request(head, request),
            Step::Vblank { late } => run.vblank(head, late),
        }
    }
    for head in 0..CONNECTORS {
        run.vblank(head, 0);
        // Any event too many has been sent by the time that this is answered.
        run.request(head, Request::Unknown(0));
    }
    run.display.close().unwrap();
    run.model.ledger.retain(|_| false);
    run.host.assert_holds(0, &run.model.ledger);
}

proptest! {
    #![proptest_config(seeded(2))]

    #[test]
    fn a_display_does_as_its_model(runs in vec(vec((0..CONNECTORS, step()), 0..600), 3)) {
        let frontends = [(None, false), (Some("1"), false), (Some("2"), true)];
        frontends.into_iter().zip(runs).for_each(|(frontend, steps)| drive(frontend, steps));
    }
}
