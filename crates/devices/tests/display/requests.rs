//! Each request, right and wrong.

use super::*;

fn create(cookie: u64, bytes: u32, directory: u32) -> DbufCreate {
    DbufCreate {
        dbuf_cookie: cookie,
        buffer_sz: bytes,
        gref_directory: directory,
        ..Default::default()
    }
}

fn attach(dbuf_cookie: u64, fb_cookie: u64, width: u32, height: u32) -> FbAttach {
    FbAttach { dbuf_cookie, fb_cookie, width, height, pixel_format: Format::Xrgb8888.fourcc() }
}

#[test]
fn an_unknown_cookie_is_enoent() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let config = SetConfig { fb_cookie: 9, width: 1, height: 1, ..SetConfig::default() };
    for request in [
        Request::DbufDestroy(9),
        Request::FbAttach(attach(9, 1, 1, 1)),
        Request::FbDetach(9),
        Request::SetConfig(config),
        Request::PgFlip(9),
    ] {
        assert_refused(display.request(0, request), Errno::NoEntry);
    }
    assert_eq!(host.last_error(), "refused PG_FLIP: cookie 0x9 is unknown");
}

#[test]
fn a_cookie_is_eexist_until_it_is_free_again() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let buffer = display.share(4096, Access::Read).unwrap();
    let requests = [
        Request::DbufCreate(create(7, 4096, buffer.directory.first())),
        Request::FbAttach(attach(7, 7, 8, 8)),
    ];
    for _ in 0..2 {
        for request in requests {
            display.request(0, request).unwrap();
            assert_refused(display.request(0, request), Errno::Exists);
        }
        display.request(0, Request::DbufDestroy(7)).unwrap();
    }
}

#[test]
fn a_framebuffer_that_does_not_fit_its_buffer_is_einval() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let buffer = display.share(4096, Access::Read).unwrap();
    let geometry =
        DbufCreate { width: 16, bpp: 32, data_ofs: 1, ..create(1, 4096, buffer.directory.first()) };
    display.request(0, Request::DbufCreate(geometry)).unwrap();
    for (width, height) in [(16, 64), (17, 1), (0, 1), (u32::MAX, u32::MAX)] {
        assert_refused(
            display.request(0, Request::FbAttach(attach(1, 1, width, height))),
            Errno::Invalid,
        );
    }
    let unknown_format = FbAttach { pixel_format: 7, ..attach(1, 1, 1, 1) };
    assert_refused(display.request(0, Request::FbAttach(unknown_format)), Errno::Invalid);
    display.request(0, Request::FbAttach(attach(1, 1, 16, 63))).unwrap();
}

#[test]
fn a_bad_directory_is_einval_and_leaves_nothing_mapped() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let before = host.machine.usage(0);
    let bytes = 1025 * 4096;
    let buffer = display.share(bytes as usize, Access::Read).unwrap();
    let (first, chain) = (buffer.directory.first(), &buffer.directory.chain);
    let request = Request::DbufCreate(create(1, bytes, first));
    for (link, complaint) in [(first, "loops back"), (0, "ends after"), (3, "cannot map")] {
        directory::set_link(chain.pages.first(), link);
        assert_refused(display.request(0, request), Errno::Invalid);
        assert!(host.last_error().contains(complaint), "{}", host.last_error());
    }
    directory::set_link(chain.pages.first(), chain.refs[1]);
    directory::write(chain.pages.iter(), &[3]);
    assert_refused(display.request(0, request), Errno::Invalid);
    assert_eq!((host.machine.usage(0), host.guest().bytes), (before, 0));
}

#[test]
fn nonsense_is_refused_and_the_device_goes_on() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    let directory = shown.buffer.directory.first();
    assert_refused(display.request(0, Request::Unknown(0x7f)), Errno::NotSupported);
    assert_refused(
        display.request(0, Request::DbufCreate(create(0, 1, directory))),
        Errno::Invalid,
    );
    assert_refused(
        display.request(0, Request::DbufCreate(create(5, 0, directory))),
        Errno::Invalid,
    );
    assert_refused(display.enable(0, &shown, (SIZE.0, 0)), Errno::Invalid);
    assert_refused(display.enable(0, &shown, (0, u32::MAX)), Errno::Invalid);
    let small = GetEdid { buffer_sz: 128, gref_directory: directory };
    assert_refused(display.request(0, Request::GetEdid(small)), Errno::Invalid);
    display.enable(0, &shown, (0, 0)).unwrap();
}

#[test]
fn a_stale_alloc_flag_is_ignored_without_be_alloc() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let buffer = display.share(4096, Access::Read).unwrap();
    let flags = Format::Argb8888.fourcc();
    let request = DbufCreate { flags, ..create(1, 4096, buffer.directory.first()) };
    display.request(0, Request::DbufCreate(request)).unwrap();
    assert_eq!(host.machine.usage(0).granted_pages, 0);
}

#[test]
fn the_version_decides_on_edid_and_data_ofs() {
    let mut host = Host::new();
    let (guest, _) = host.add_guest(2, false);
    for (version, offset) in [(None, 12), (Some("2"), 12), (Some("1"), 0)] {
        let mut display = host.connect(guest, version).unwrap();
        let shown =
            display.create_framebuffer(Layout { offset: 12, ..layout() }, Geometry::Zero).unwrap();
        display.enable(0, &shown, (0, 0)).unwrap();
        let picture = host.screen().picture.as_ref().unwrap();
        assert_eq!(picture.framebuffer.layout(), Layout { offset, ..layout() });
        host.screens.clear();
        if version == Some("1") {
            assert_refused(display.edid(0), Errno::NotSupported);
        } else {
            let edids = [0, 1].map(|connector| display.edid(connector).unwrap());
            assert_eq!(edids[0], dormer_protocol::edid::generate(SIZE.0, SIZE.1, 1).unwrap());
            assert_ne!(edids[0], edids[1], "each connector has its own serial");
        }
        display.close().unwrap();
    }
    assert!(matches!(host.connect(guest, Some("3")), Err(Error::Closed)));
    assert_eq!(
        host.last_error(),
        "closing vdispl 0: its node `version` is \"3\", and must be 1 or 2"
    );
}

#[test]
fn a_viewport_is_cut_to_the_connector_and_follows_smaller_framebuffers() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let wide = Layout { stride: 1000, ..Layout::packed(Format::Xrgb8888, 200, 50) };
    let wide = display.create_framebuffer(wide, Geometry::Stated).unwrap();
    display.enable(0, &wide, (100, 10)).unwrap();
    let picture = host.screen().picture.as_ref().unwrap();
    assert_eq!(picture.crop, Rect { x: 100, y: 10, width: 64, height: 40 });
    assert_eq!(picture.framebuffer.layout().stride, 1000);
    let small = framebuffer(&mut display);
    display.start_flip(0, &small).unwrap();
    assert_eq!(
        host.screen().picture.as_ref().unwrap().crop,
        Rect { x: 0, y: 8, width: 64, height: 40 }
    );
    host.screens.clear();
}
