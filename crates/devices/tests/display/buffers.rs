//! Mapping, be-alloc and budgets.

use super::*;

#[test]
fn the_buffer_on_show_is_unmapped_before_its_destruction_is_answered() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let shown = framebuffer(&mut display);
    display.enable(0, &shown, (0, 0)).unwrap();
    let held = host.screen().picture.clone().unwrap();
    thread::scope(|scope| {
        let destroying = scope.spawn(|| display.destroy_framebuffer(shown).unwrap());
        host.wait_until(|host| host.screens.values().all(|screen| screen.picture.is_none()));
        assert!(held.framebuffer.is_retired());
        drop(held);
        destroying.join().unwrap();
    });
    assert_eq!(host.machine.usage(1).revoked_while_mapped, 0);
    assert_eq!(host.guest().buffers, 0);
}

#[test]
fn be_alloc_grants_zeroed_pages_that_both_sides_see() {
    let mut host = Host::new();
    let (guest, _) = host.add_guest(1, true);
    let mut display = host.connect(guest, None).unwrap();
    let big = Layout::packed(Format::Xrgb8888, 1366, 768);
    let shown = display.create_framebuffer(big, Geometry::Stated).unwrap();
    assert_eq!(host.machine.usage(0).granted_pages, 1025);
    display.enable(0, &shown, (0, 0)).unwrap();
    let picture = host.screen().picture.clone().unwrap();
    let digest = || dormer_pixels::fingerprint(&picture.framebuffer.view(), big.area());
    let blank = digest();
    assert_eq!(shown.buffer.bytes().read_obj::<u64>(1024 * 4096).unwrap(), 0);
    shown.write(1024 * 4096, &[1]);
    assert_ne!(digest(), blank);
    drop(picture);
    host.screens.clear();
    display.destroy_framebuffer(shown).unwrap();
}

#[test]
fn lent_pages_stay_in_the_budget_until_the_guest_has_gone_and_are_zeroed_for_each_buffer() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, true);
    let pages = |count| Layout::packed(Format::Xrgb8888, 1024, count);
    let mut kept = Vec::new();
    for count in [1200, 1200, 700, 1] {
        // A new connection does not clear the debt either.
        let mut display = host.connect(guest, None).unwrap();
        let granted = display.create_framebuffer(pages(count), Geometry::Stated).unwrap();
        assert_eq!(granted.buffer.bytes().read_obj::<u64>(0).unwrap(), 0);
        granted.write(0, &[0xff; 8]);
        display.request(0, Request::DbufDestroy(granted.cookie)).unwrap();
        kept.push(granted);
    }
    assert_eq!((host.guest().buffers, host.guest().bytes), (0, 1201 * 4096));
    assert_eq!(host.machine.usage(0).granted_pages, 1201);
    let mut display = host.connect(guest, None).unwrap();
    let _live = display.create_framebuffer(pages(1300), Geometry::Stated).unwrap();
    assert_refused(display.create_framebuffer(pages(800), Geometry::Stated), Errno::NoMemory);
    drop(_live);

    drop(kept);
    host.toolstack.destroy(&device).unwrap();
    host.wait_until(|host| host.machine.usage(0).granted_pages == 0);
}

#[test]
fn freed_be_alloc_pages_never_run_out_for_buffers_that_keep_growing() {
    // One buffer may grow to the whole budget. Three that are replaced in turn may take most of it.
    for (live_max, rows_max, step) in [(1, 2048, 1), (3, 560, 1), (1, 2048, 89)] {
        let mut host = Host::new();
        let (guest, _) = host.add_guest(1, true);
        let (mut display, mut live) = (host.connect(guest, None).unwrap(), Vec::new());
        // Most sizes are skipped at first, to save time.
        let sizes = (1..=rows_max).step_by(step).filter(|it| it % 13 < 2 || it + 40 > rows_max);
        for rows in sizes {
            if live.len() == live_max {
                display.destroy_framebuffer(live.remove(0)).unwrap();
            }
            let layout = Layout::packed(Format::Xrgb8888, 1024, rows);
            let buffer = display.create_framebuffer(layout, Geometry::Stated).unwrap();
            let marks = (0..rows as usize).map(|row| row * 4096);
            assert!(marks.clone().all(|at| buffer.buffer.bytes().read_obj::<u8>(at).unwrap() == 0));
            marks.for_each(|at| buffer.write(at, &[0xff]));
            live.push(buffer);
        }
        assert!(host.machine.usage(0).granted_pages * 4096 <= LIMITS.bytes);

        // Both sides see the joined pages in the same order.
        let last = live.last().unwrap();
        let bottom = last.layout.height - 1;
        last.write(bottom as usize * 4096, &[1, 2, 3, 0]);
        display.enable(0, last, (0, 0)).unwrap();
        let view = host.screen().picture.as_ref().unwrap().framebuffer.view();
        let digest = |y| dormer_pixels::fingerprint(&view, Rect { x: 0, y, width: 1, height: 1 });
        assert!((0..bottom).all(|y| digest(y) == digest(0)) && digest(bottom) != digest(0));
    }
}

#[test]
fn four_triple_buffered_4k_connectors_fit_a_raised_budget() {
    let mut host = Host::new();
    host.backend.set_policy(Policy { buffers: 12, bytes: 380 << 20, connectors: 4, ..LIMITS });
    let guest = host.toolstack.create_domain("guest").unwrap();
    let connectors = (0..4).map(|index| (index.to_string(), (3840, 2160))).collect();
    let config = DisplayConfig { connectors, ..DisplayConfig::default() };
    host.toolstack.attach_display(guest, &config).unwrap();
    let mut display = host.connect(guest, None).unwrap();
    // The same pages each time, as the simulator's grant table has Xen's default size.
    let buffer_sz = 3840 * 2160 * 4;
    let pages = display.share(buffer_sz as usize, Access::Read).unwrap();
    let gref_directory = pages.directory.first();
    for dbuf_cookie in 1..=12 {
        let create = DbufCreate { dbuf_cookie, buffer_sz, gref_directory, ..DbufCreate::default() };
        display.request(0, Request::DbufCreate(create)).unwrap();
    }
    assert_eq!((host.guest().connectors, host.guest().bytes), (4, 12 * buffer_sz as usize));
}

#[test]
fn a_device_past_the_budget_closes_and_connects_once_there_is_room() {
    let mut host = Host::new();
    let (guest, first) = host.add_guest(1, false);
    let config = DisplayConfig { connectors: vec![("id".into(), SIZE)], ..Default::default() };
    (0..2).for_each(|_| drop(host.toolstack.attach_display(guest, &config).unwrap()));
    let xen = host.machine.domain(guest).unwrap();
    let connect = |number| Display::connect(xen.clone(), number, None);
    let _displays = [0, 1].map(|number| connect(number).unwrap());
    assert!(matches!(connect(2), Err(Error::Closed)));
    assert!(host.last_error().ends_with("raise guests.max-devices"));
    host.toolstack.destroy(&first).unwrap();
    connect(2).unwrap();
}

#[test]
fn mapping_counts_against_the_rate_of_requests_even_if_it_fails() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let buffer_sz = LIMITS.bytes as u32;
    let create = DbufCreate { dbuf_cookie: 1, buffer_sz, gref_directory: 1, ..Default::default() };
    let start = Instant::now();
    (0..33).for_each(|_| {
        assert_refused(display.request(0, Request::DbufCreate(create)), Errno::Invalid)
    });
    // 32 times 128 requests, at 4000 a second after a burst of 2000.
    assert!(start.elapsed() > Duration::from_millis(500));
}

#[test]
fn a_budget_binds_one_guest_and_comes_back() {
    let mut host = Host::new();
    let (mut greedy, _) = host.display();
    let huge = Layout::packed(Format::Xrgb8888, 2048, 1025);
    assert_refused(greedy.create_framebuffer(huge, Geometry::Stated), Errno::NoMemory);
    assert!(host.last_error().ends_with("raise guests.max-memory-mib"));
    let mut held: Vec<_> = (0..LIMITS.buffers).map(|_| framebuffer(&mut greedy)).collect();
    assert_refused(greedy.create_framebuffer(layout(), Geometry::Stated), Errno::NoMemory);
    assert!(host.last_error().ends_with("raise guests.max-buffers"));

    let (mut modest, _) = host.display();
    framebuffer(&mut modest);
    greedy.destroy_framebuffer(held.pop().unwrap()).unwrap();
    framebuffer(&mut greedy);
}

#[test]
fn framebuffers_and_connectors_have_a_budget_too() {
    let mut host = Host::new();
    let (guest, _) = host.add_guest(LIMITS.connectors + 1, false);
    assert!(matches!(host.connect(guest, None), Err(Error::Closed)));
    assert!(host.last_error().ends_with("raise guests.max-connectors"));

    let (mut display, _) = host.display();
    let dbuf_cookie = framebuffer(&mut display).cookie;
    let pixel_format = Format::Rgb565.fourcc();
    let attach = |fb_cookie| FbAttach { dbuf_cookie, fb_cookie, width: 1, height: 1, pixel_format };
    let refused = (2..100)
        .map(|cookie| display.request(0, Request::FbAttach(attach(cookie))))
        .find(Result::is_err);
    assert_refused(refused.unwrap(), Errno::NoMemory);
}

#[test]
fn a_small_buffer_gets_a_large_freed_one_when_nothing_else_can_be_granted() {
    let mut host = Host::new();
    let (guest, _) = host.add_guest(1, true);
    let mut display = host.connect(guest, None).unwrap();
    let large = Layout::packed(Format::Xrgb8888, 1024, 100);
    let large = display.create_framebuffer(large, Geometry::Stated).unwrap();
    display.destroy_framebuffer(large).unwrap();
    let dom0 = host.machine.domain(0).unwrap();
    let rest = |pages| {
        std::iter::repeat(&dom0).map_while(move |it| it.share(guest, pages, Access::Read).ok())
    };
    let _grant_table: Vec<_> = [1024, 32, 1].into_iter().flat_map(rest).collect();
    framebuffer(&mut display);
    assert_eq!(host.guest().buffers, 1);
}

/// Creates buffers until one is refused, and returns those that were not.
fn take_all(display: &mut Display, layout: Layout) -> Vec<Framebuffer> {
    std::iter::from_fn(|| display.create_framebuffer(layout, Geometry::Stated).ok()).collect()
}

#[test]
fn guests_that_take_all_the_pages_that_they_can_and_keep_them_mapped_leave_some_for_the_next() {
    let mut host = Host::new();
    host.backend.set_policy(Policy { buffers: 64, bytes: 128 << 20, ..LIMITS });
    let eight_mib = Layout::packed(Format::Xrgb8888, 1024, 2048);
    let mut kept = Vec::new();
    for share in [8, 4, 2] {
        let (guest, _) = host.add_guest(1, true);
        // A new connection gets the same pages again.
        for _ in 0..2 {
            let mut display = host.connect(guest, None).unwrap();
            let buffers = take_all(&mut display, eight_mib);
            assert_eq!(buffers.len(), share);
            kept.extend(buffers);
        }
    }
    assert_eq!(host.machine.usage(0).granted_pages, 14 * 2048);
    assert!(host.last_error().contains("raise /sys/module/xen_gntalloc/parameters/limit to"));
}

#[test]
fn the_cause_of_a_refusal_stays_the_last_error_when_the_guest_destroys_that_buffer() {
    let mut host = Host::new();
    let (mut display, _) = host.display();
    let create = DbufCreate { dbuf_cookie: 1, buffer_sz: u32::MAX, ..DbufCreate::default() };
    assert_refused(display.request(0, Request::DbufCreate(create)), Errno::NoMemory);
    assert_refused(display.request(0, Request::DbufDestroy(1)), Errno::NoEntry);
    assert!(host.last_error().ends_with("raise guests.max-memory-mib"));
}
